"""What all prescribed loads share: a peak C-rate, an end, and the sampling of their current for a cell."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from socmc.errors import InputError, check_fraction, check_number
from socmc.profiles.piecewise import HOUR_S, PiecewiseLoad


@dataclass(frozen=True, kw_only=True)
class Profile(ABC):
    """A cycle with peak `c_rate`, repeated or cut until `duration_s` or `final_soc`, whichever comes first.

    With neither, the load lasts an hour. `final_soc` is counted on the nominal cell at unit efficiency.
    """

    c_rate: float = 1.0
    duration_s: float | None = None
    final_soc: float | None = None

    def __post_init__(self) -> None:
        if check_number("profile.c_rate", self.c_rate, at_most=1000) < 0:
            raise InputError(f"profile.c_rate must be at least 0, not {self.c_rate:g}. To charge, use profile=charge.")
        if self.duration_s is not None:
            check_number("profile.duration_s", self.duration_s, above=0)
        if self.final_soc is not None:
            check_fraction("profile.final_soc", self.final_soc)

    def current(self, capacity_ah: float, dt_s: float, initial_soc: float) -> np.ndarray:
        """Return the mean current in each step of `dt_s`, in amperes, discharge positive."""
        capacity_ah = check_number("capacity_ah", capacity_ah, above=0)
        dt_s = check_number("dt_s", dt_s, above=0)
        load = self.steps(check_fraction("initial_soc", initial_soc))
        if load.total_s == 0:
            raise InputError(f"profile.final_soc equals initial_soc ({initial_soc:g}): nothing would run. Change one.")
        return capacity_ah * load.sample(dt_s)

    def files(self) -> tuple[Path, ...]:
        """Return the files that the load reads."""
        return ()

    def steps(self, initial_soc: float) -> PiecewiseLoad:
        """Return the whole load in C-rate."""
        cycle = self._cycle(initial_soc)
        if self.final_soc is None:
            return cycle.with_duration(self.duration_s or self._default_duration_s(cycle))
        reached_s = cycle.time_to_draw(initial_soc - self.final_soc)
        if math.isinf(reached_s):
            raise self._unreachable(initial_soc)
        return cycle.with_duration(min(reached_s, self.duration_s or math.inf))

    def cycle(self, capacity_ah: float) -> PiecewiseLoad:
        """Return the cycle that a duty's step repeats, in C-rate. The load must have no `final_soc`."""
        cycle = self._cycle(1.0)
        return cycle.with_duration(self.duration_s) if self.duration_s else cycle

    def _unreachable(self, initial_soc: float) -> InputError:
        return InputError(
            f"profile.final_soc: this load never takes the cell from SOC {initial_soc:g} to {self.final_soc:g}. "
            "Change final_soc or initial_soc, or end the load with profile.duration_s alone."
        )

    def _default_duration_s(self, cycle: PiecewiseLoad) -> float:
        return HOUR_S

    @abstractmethod
    def _cycle(self, initial_soc: float) -> PiecewiseLoad:
        """Return the part of the load that repeats."""
