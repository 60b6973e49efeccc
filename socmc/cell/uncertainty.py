"""The uncertainty of a fitted cell: where the fit had no data, and how wrong the model's voltage may be."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from socmc.algebra import is_constant, select
from socmc.array_types import Scalar
from socmc.errors import InputError, check_number, check_type, wrong_type

SOC_REACH = 0.1
"""For each step of this size by which SOC is outside the data, the model error is added once more."""
TEMPERATURE_REACH_C = 5.0
"""The same for temperature. An unmodelled 5 °C changes resistance by about a fifth, as much as a fit's own error."""
KNEE_REACH = 0.005
"""The same for SOC below the knee. A loaded cell's voltage collapses there, and only data show where it does."""
_KNEE_MARGIN = 0.02
"""The knee is taken to be this far above the lowest SOC in the data, since the logs stay there for only seconds."""
KNEE_SOC = 0.25
"""The knee is never taken to be above this SOC."""
_ROUNDING = 0.02
"""How far below zero the rounding of a stored correlation matrix can push an eigenvalue."""


class ModelError(NamedTuple):
    """The voltage error that remains after a fit, as coloured noise: its RMS value and its correlation time."""

    rms_v: float
    time_s: float


class LoadError(NamedTuple):
    """The model error that comes with load: its size as a share of the overpotential, and its correlation time."""

    share: float
    time_s: float


def _excess(value: Scalar, limits: tuple[float, float]) -> Scalar:
    """How far the value is outside the limits, or 0 if it is within them."""
    low, high = limits
    if is_constant(value):
        return max(low - value, value - high, 0.0)
    return select(value < low, low - value, select(value > high, value - high, 0.0))


def knee_above(lowest_soc: float) -> float:
    """The SOC below which a loaded cell's voltage may collapse, if its logs went down to `lowest_soc`."""
    return min(lowest_soc + _KNEE_MARGIN, KNEE_SOC)


def _check_limits(key: str, limits: object) -> None:
    if not isinstance(limits, tuple | list) or len(limits) != 2:
        raise InputError(f"{key} must be a list of the least and the greatest value, not {limits!r}.")
    least = check_number(key, limits[0])
    check_number(key, limits[1], at_least=least)


@dataclass(frozen=True)
class CoveredRegion:
    """Conditions that the logs had together, each as its least and greatest value. Discharge current is positive."""

    soc: tuple[float, float]
    current_a: tuple[float, float]
    held_current_a: tuple[float, float]
    """The current after a low-pass filter of some minutes. A short pulse hardly moves it, and a steady current does."""
    temperature_c: tuple[float, float] | None = None
    """It is None if the logs had no temperature. The region then holds at every temperature."""


@dataclass(frozen=True)
class Coverage:
    """The least and the greatest value in the logs that were fitted. Discharge current is positive."""

    soc: tuple[float, float]
    current_a: tuple[float, float]
    temperature_c: tuple[float, float] | None = None
    """It is None if the logs had no temperature."""
    regions: tuple[CoveredRegion, ...] = ()
    """Where within those ranges the logs were. Without regions, all of the ranges count as covered."""

    def __post_init__(self) -> None:
        _check_ranges("coverage", self)
        if not isinstance(self.regions, tuple | list):
            raise wrong_type("coverage.regions", self.regions, "a list of regions")
        object.__setattr__(self, "regions", tuple(self.regions))
        for place, region in enumerate(self.regions):
            key = f"coverage.regions[{place}]"
            _check_ranges(key, check_type(key, region, CoveredRegion))
            _check_limits(f"{key}.held_current_a", region.held_current_a)
        if not any(self.current_a):
            raise InputError("coverage.current_a must reach some current other than 0.")

    def growth(self, soc: Scalar, current_a: Scalar, temperature_c: Scalar | None) -> Scalar:
        """The factor by which the model error grows beyond the three ranges. It takes no account of `regions`."""
        peak_a = max(map(abs, self.current_a))
        knee = knee_above(self.soc[0])
        growth = 1 + _excess(soc, self.soc) / SOC_REACH + _excess(current_a, self.current_a) / peak_a
        growth = growth + select(soc < knee, knee - soc, 0.0) / KNEE_REACH
        if self.temperature_c is None or temperature_c is None:
            return growth
        return growth + _excess(temperature_c, self.temperature_c) / TEMPERATURE_REACH_C


def _check_ranges(key: str, covered: Coverage | CoveredRegion) -> None:
    _check_limits(f"{key}.soc", covered.soc)
    _check_limits(f"{key}.current_a", covered.current_a)
    if covered.temperature_c is not None:
        _check_limits(f"{key}.temperature_c", covered.temperature_c)


def check_correlation(matrix: tuple[tuple[float, ...], ...], size: int) -> None:
    if len(matrix) != size or any(len(row) != size for row in matrix):
        raise InputError(f"correlation must have {size} rows of {size} numbers, one for each entry of uncertainty.")
    values = np.array([[check_number("correlation", entry) for entry in row] for row in matrix]).reshape(size, size)
    if not np.allclose(values, values.T) or not np.allclose(values.diagonal(), 1):
        raise InputError("correlation must be symmetric, with 1 on its diagonal.")
    if size and np.linalg.eigvalsh(values)[0] < -_ROUNDING:
        raise InputError("correlation contradicts itself: the matrix is not positive semidefinite.")
