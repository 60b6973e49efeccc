"""Laboratory loads, defined by tables of steps."""

from dataclasses import dataclass

from socmc.errors import check_fraction, check_number
from socmc.profiles.base import Profile
from socmc.profiles.piecewise import HOUR_S, PiecewiseLoad

# The USABC Dynamic Stress Test: seconds, and percent of the peak discharge.
_DST = (
    (16, 0), (28, 12.5), (12, 25), (8, -12.5),
    (16, 0), (24, 12.5), (12, 25), (8, -12.5),
    (16, 0), (24, 12.5), (12, 25), (8, -12.5),
    (16, 0), (36, 12.5), (8, 100), (24, 62.5), (8, -25), (32, 25), (8, -50), (44, 0),
)  # fmt: skip


@dataclass(frozen=True, kw_only=True)
class Constant(Profile):
    """A constant discharge at `c_rate`. With a C-rate of 0, the cell rests. This is `profile=constant`."""

    def _cycle(self, initial_soc: float) -> PiecewiseLoad:
        return PiecewiseLoad.of((HOUR_S, self.c_rate))


@dataclass(frozen=True, kw_only=True)
class Charge(Profile):
    """A constant-current charge at `c_rate`, with no constant-voltage phase. This is `profile=charge`.

    Start the cell below full, because this load has no upper cut-off.
    """

    def _cycle(self, initial_soc: float) -> PiecewiseLoad:
        return PiecewiseLoad.of((HOUR_S, -self.c_rate))


@dataclass(frozen=True, kw_only=True)
class Pulse(Profile):
    """Discharge pulses at `c_rate`, each followed by a rest. This is `profile=pulse`."""

    pulse_s: float = 180.0
    """The length of each discharge pulse, in seconds. It must be above 0."""
    rest_s: float = 180.0
    """The length of the rest after each pulse, in seconds. It can be 0."""

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number("profile.pulse_s", self.pulse_s, above=0)
        check_number("profile.rest_s", self.rest_s, at_least=0)

    def _cycle(self, initial_soc: float) -> PiecewiseLoad:
        return PiecewiseLoad.of((self.pulse_s, self.c_rate), (self.rest_s, 0))


@dataclass(frozen=True, kw_only=True)
class Hppc(Profile):
    """The hybrid pulse power characterisation (HPPC) test. This is `profile=hppc`.

    One cycle is a discharge pulse at `c_rate`, a gap, a charge pulse, a gap, a discharge to the next SOC level, and a
    rest.
    """

    pulse_s: float = 10.0
    """The length of the discharge pulse and of the charge pulse, in seconds. It must be above 0."""
    gap_s: float = 40.0
    """The length of the rest after each pulse, in seconds. It can be 0."""
    regen_ratio: float = 0.75
    """The current of the charge pulse, as a fraction of `c_rate`, from 0 to 1."""
    soc_step: float = 0.1
    """The SOC that one cycle removes, including its pulses, as a fraction from 0 to 1. If the pulses alone remove more,
    the cycle has no further discharge."""
    discharge_ratio: float = 1.0
    """The current of the discharge to the next SOC level, as a fraction of `c_rate`. It is above 0 and at most 1."""
    rest_s: float = 600.0
    """The length of the rest at the end of each cycle, in seconds. It can be 0."""

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number("profile.c_rate", self.c_rate, above=0)
        check_number("profile.pulse_s", self.pulse_s, above=0)
        check_number("profile.gap_s", self.gap_s, at_least=0)
        check_fraction("profile.regen_ratio", self.regen_ratio)
        check_fraction("profile.soc_step", self.soc_step)
        check_number("profile.discharge_ratio", self.discharge_ratio, above=0, at_most=1)
        check_number("profile.rest_s", self.rest_s, at_least=0)

    def _cycle(self, initial_soc: float) -> PiecewiseLoad:
        regen_c_rate = -self.regen_ratio * self.c_rate
        discharge_c_rate = self.discharge_ratio * self.c_rate
        taken_by_pulses = self.pulse_s * (self.c_rate + regen_c_rate)
        discharge_s = max(0.0, self.soc_step * HOUR_S - taken_by_pulses) / discharge_c_rate
        gap = (self.gap_s, 0)
        pulses = ((self.pulse_s, self.c_rate), gap, (self.pulse_s, regen_c_rate), gap)
        return PiecewiseLoad.of(*pulses, (discharge_s, discharge_c_rate), (self.rest_s, 0))


@dataclass(frozen=True, kw_only=True)
class Dst(Profile):
    """The USABC Dynamic Stress Test, whose cycle lasts 360 s. This is `profile=dst`.

    The test's power levels are applied as currents. The mean current is an eighth of `c_rate`.
    """

    def _cycle(self, initial_soc: float) -> PiecewiseLoad:
        return PiecewiseLoad.of(*((seconds, self.c_rate * percent / 100) for seconds, percent in _DST))
