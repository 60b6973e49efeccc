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
    """The base class of the loads whose current is known before the run.

    A load is a cycle that is repeated or cut short until `duration_s` or `final_soc`, whichever comes first. If neither
    is set, most loads last one hour.
    """

    c_rate: float = 1.0
    """The largest current in one cycle, as a multiple of the cell's capacity (a C-rate), from 0 to 1,000. In a
    sequence, it multiplies the C-rates of the parts."""
    duration_s: float | None = None
    """The length of the load, in seconds. The cycle is repeated or cut to this length. If `final_soc` is set too, the
    earlier end counts. If both are None, the load lasts 3,600 s, except that a log or a sequence runs once."""
    final_soc: float | None = None
    """The load repeats until the SOC first reaches this fraction, from 0 to 1. The SOC is counted from `initial_soc`,
    with the nominal capacity and a charge efficiency of 1. A SOC that the load never reaches is refused. None sets no
    such end."""

    def __post_init__(self) -> None:
        if check_number("profile.c_rate", self.c_rate, at_most=1000) < 0:
            raise InputError(f"profile.c_rate must be at least 0, not {self.c_rate:g}. To charge, use profile=charge.")
        if self.duration_s is not None:
            check_number("profile.duration_s", self.duration_s, above=0)
        if self.final_soc is not None:
            check_fraction("profile.final_soc", self.final_soc)

    def current(self, capacity_ah: float, dt_s: float, initial_soc: float) -> np.ndarray:
        """Compute the load's current for one cell.

        Args:
            capacity_ah: The cell's capacity in ampere-hours, which turns C-rates into amperes.
            dt_s: The time step, in seconds.
            initial_soc: The SOC at the start, as a fraction. It decides when `final_soc` is reached.

        Returns:
            The mean current in each time step, in amperes. Discharge is positive.
        """
        capacity_ah = check_number("capacity_ah", capacity_ah, above=0)
        dt_s = check_number("dt_s", dt_s, above=0)
        load = self.steps(check_fraction("initial_soc", initial_soc))
        if load.total_s == 0:
            raise InputError(f"profile.final_soc equals initial_soc ({initial_soc:g}): nothing would run. Change one.")
        return capacity_ah * load.sample(dt_s)

    def files(self) -> tuple[Path, ...]:
        """List the files that the load reads.

        Returns:
            Their paths. Most loads read no file.
        """
        return ()

    def steps(self, initial_soc: float) -> PiecewiseLoad:
        """Describe the whole load as intervals of constant current.

        Args:
            initial_soc: The SOC at the start, as a fraction. It decides when `final_soc` is reached.

        Returns:
            The intervals, with their currents as C-rates.
        """
        cycle = self._cycle(initial_soc)
        if self.final_soc is None:
            return cycle.with_duration(self.duration_s or self._default_duration_s(cycle))
        reached_s = cycle.time_to_draw(initial_soc - self.final_soc)
        if math.isinf(reached_s):
            raise self._unreachable(initial_soc)
        return cycle.with_duration(min(reached_s, self.duration_s or math.inf))

    def cycle(self, capacity_ah: float) -> PiecewiseLoad:
        """Describe the cycle that a `Drive` step of a `Duty` repeats. The load must have no `final_soc`.

        Args:
            capacity_ah: The cell's capacity, in ampere-hours. Only a log that keeps its amperes needs it.

        Returns:
            Intervals of constant current, with their currents as C-rates.
        """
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
