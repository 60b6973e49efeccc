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
    """The error of the model's voltage that remains after a fit. It is coloured noise, which changes slowly."""

    rms_v: float
    """The RMS value of the error, in volts. It is at least 0."""
    time_s: float
    """The correlation time of the error, in seconds. It must be above 0."""


class LoadError(NamedTuple):
    """The further error of the model's voltage under load. It is coloured noise, in proportion to the overpotential."""

    share: float
    """The RMS value of the error, as a fraction of the overpotential. It is at least 0."""
    time_s: float
    """The correlation time of the error, in seconds. It must be above 0."""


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
    """A combination of SOC, current and temperature that occurred in the fitted logs."""

    soc: tuple[float, float]
    """The lowest and the highest SOC in the region, as fractions."""
    current_a: tuple[float, float]
    """The lowest and the highest current in the region, in amperes. Discharge is positive."""
    held_current_a: tuple[float, float]
    """The lowest and the highest current after a low-pass filter of 300 s, in amperes. A short pulse hardly changes
    this current, so it distinguishes a steady charge from regenerative braking."""
    temperature_c: tuple[float, float] | None = None
    """The lowest and the highest temperature in the region, in °C. It is None if the logs had no temperature. The
    region then applies at every temperature."""


@dataclass(frozen=True)
class Coverage:
    """The ranges of SOC, current and temperature in the logs to which a cell was fitted."""

    soc: tuple[float, float]
    """The lowest and the highest SOC in the logs, as fractions."""
    current_a: tuple[float, float]
    """The lowest and the highest current in the logs, in amperes. Discharge is positive."""
    temperature_c: tuple[float, float] | None = None
    """The lowest and the highest temperature in the logs, in °C. It is None if the logs had no temperature."""
    regions: tuple[CoveredRegion, ...] = ()
    """The combinations of SOC, current and temperature that really occurred in the logs. Without regions, every
    combination within the three ranges counts as covered."""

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
        """Compute how much the model error grows outside the three ranges. This method ignores `regions`.

        Args:
            soc: The SOC, as a fraction.
            current_a: The current, in amperes. Discharge is positive.
            temperature_c: The temperature, in °C. None ignores the temperature.

        Returns:
            The multiplier of the model error. It is 1 within the ranges, except close to empty, and larger outside
            them.
        """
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
