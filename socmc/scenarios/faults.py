"""The settings of a fault, which comes at some time and lasts for some time. sensors/faults.py injects it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from socmc.errors import InputError, as_list, check_name, check_number
from socmc.scenarios.distributions import Distribution, Grid, extremes
from socmc.scenarios.factors import FACTORS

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
"""How long a sensor is stuck or open by default. That is long enough to mislead, and shorter than a trip."""


@dataclass(frozen=True)
class Fault:
    """Each scenario has one fault. With several `kinds`, the factor `fault_kind` says which.

    The factors `fault_time_s`, `fault_duration_s` and `fault_spike_v` take the place of their fields.
    """

    kinds: str | Sequence[str]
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

    def unused_keys(self) -> dict[str, str]:
        """The config keys that cannot act on these kinds, each with the reason."""
        unused = {} if "voltage_spike" in self.kinds else {"fault_spike_v": "fault does not list voltage_spike"}
        if "reboot" not in self.kinds:
            return unused | dict.fromkeys(("reboot_from", "save_every_s"), "fault does not list reboot")
        return unused | ({} if self.reboot_from == "saved" else {"save_every_s": f"reboot_from is {self.reboot_from}"})


def usual_duration_s(kind: str, period_s: float) -> float:
    return {"voltage_spike": period_s, "reboot": 0.0}.get(kind, _DURATION_S)


def with_fault_kind(uncertainty: Mapping[str, Distribution], fault: Fault | None) -> dict[str, Distribution]:
    """Several kinds of fault take turns, unless the factor `fault_kind` says otherwise."""
    if fault is None or len(fault.kinds) == 1:
        return dict(uncertainty)
    last = len(fault.kinds) - 1
    kind = uncertainty.get("fault_kind", Grid(tuple(range(last + 1))))
    kind.check(FACTORS["fault_kind"])
    if round(extremes(kind, FACTORS["fault_kind"])[1]) > last:
        raise InputError(f"uncertainty.fault_kind can be {last} at most, since it counts fault's kinds from 0.")
    return {**uncertainty, "fault_kind": kind}
