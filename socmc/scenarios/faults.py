"""A fault that comes at some time and lasts for some time: its settings, and what it does to the sensors."""

from dataclasses import dataclass
from typing import Any

from socmc.errors import InputError, as_list, check_name, check_number

KINDS = ("current_stuck", "voltage_stuck", "voltage_spike", "voltage_open", "temperature_stuck", "reboot")
_SOURCES = ("saved", "guess", "voltage")
KEYS = {
    "fault_time_s": "time_s",
    "fault_duration_s": "duration_s",
    "fault_spike_v": "spike_v",
    "reboot_from": "reboot_from",
    "save_every_s": "save_every_s",
}
"""The config keys, each with its field of `Fault`."""
_DURATION_S = 60.0
"""Of a stuck or open sensor, unless it is given: long enough to mislead, and short of a trip."""


@dataclass(frozen=True)
class Fault:
    """One in each scenario. With several `kinds`, the factor `fault_kind` says which.

    The factors `fault_time_s`, `fault_duration_s` and `fault_spike_v` take the place of their fields.
    """

    kinds: Any
    time_s: float | None = None
    """By default halfway through the run."""
    duration_s: float | None = None
    spike_v: float = 0.5
    """Added to the reading. By default it is within the guard's limits, and so reaches the estimator."""
    reboot_from: str = "saved"
    """What the estimator restarts from: its last `saved` state, its `guess`, or the `voltage`."""
    save_every_s: float = 600.0
    """It is also saved before each sleep."""

    def __post_init__(self) -> None:
        kinds = tuple(check_name("fault", kind, KINDS) for kind in as_list(self.kinds))
        if not kinds or len(set(kinds)) < len(kinds):
            raise InputError(f"fault must name each of its kinds once, out of: {', '.join(KINDS)}.")
        object.__setattr__(self, "kinds", kinds)
        for name in ("time_s", "duration_s"):
            if getattr(self, name) is not None:
                check_number(f"fault_{name}", getattr(self, name), at_least=0)
        check_number("fault_spike_v", self.spike_v)
        check_name("reboot_from", self.reboot_from, _SOURCES)
        check_number("save_every_s", self.save_every_s, above=0)

    @property
    def restores(self) -> bool:
        """Whether a saved state is needed."""
        return "reboot" in self.kinds and self.reboot_from == "saved"

    def idle_keys(self) -> dict[str, str]:
        """Those that cannot act on these kinds, each with the reason."""
        idle = {} if "voltage_spike" in self.kinds else {"fault_spike_v": "fault does not list voltage_spike"}
        if "reboot" not in self.kinds:
            return idle | dict.fromkeys(("reboot_from", "save_every_s"), "fault does not list reboot")
        return idle | ({} if self.reboot_from == "saved" else {"save_every_s": f"reboot_from is {self.reboot_from}"})


def usual_duration_s(kind: str, period_s: float) -> float:
    return {"voltage_spike": period_s, "reboot": 0.0}.get(kind, _DURATION_S)
