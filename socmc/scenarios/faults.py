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
    """A sensor fault or a reboot, which happens once in each scenario.

    If the study has the factor `fault_time_s`, `fault_duration_s` or `fault_spike_v`, that factor replaces the field
    `time_s`, `duration_s` or `spike_v`.
    """

    kinds: str | Sequence[str]
    """The kind of fault, or a list of kinds. With `current_stuck`, `voltage_stuck` or `temperature_stuck`, the sensor
    repeats its last reading. `voltage_spike` adds a spike to the voltage, and `voltage_open` makes the voltage read
    0 V. `reboot` stops the estimator and then restarts it. With a list, the kinds take turns over the scenarios, and
    the factor `fault_kind` numbers them from 0."""
    time_s: float | None = None
    """When the fault begins, in seconds from the start of the run. In a replay, the time counts from where the scenario
    starts in the log. None means halfway through the run."""
    duration_s: float | None = None
    """How long the fault lasts, in seconds. It is rounded up to whole samples. None means 60 s for a stuck or open
    sensor, one sample for a spike, and 0 for a reboot."""
    spike_v: float = 0.5
    """The voltage that `voltage_spike` adds to the reading, in volts. The default is within the guard's limits, so the
    spike reaches the estimator."""
    reboot_from: str = "saved"
    """What the estimator restarts from after a reboot. `saved` is its last saved state, and the estimator is not told
    how old that state is. `guess` is the study's `initial_guess`. `voltage` reads the SOC from the voltage, as
    `init_from_voltage` does in exported C."""
    save_every_s: float = 600.0
    """The time between two saves of the estimator's state, in seconds, for `reboot_from=saved`. The state is also saved
    at the start and before each sleep."""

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
        """Whether a reboot restores a saved state."""
        return "reboot" in self.kinds and self.reboot_from == "saved"

    def unused_keys(self) -> dict[str, str]:
        """Find the config keys that have no effect with these kinds of fault.

        Returns:
            The reason for each such key, by the key's name.
        """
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
