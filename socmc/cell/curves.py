"""Open-circuit voltage curves and parameter tables, evaluated without branches or gathers."""

from collections.abc import Sequence
from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np

from socmc.algebra import Scalar, is_constant, minus, plus, times


def _clip(x: Scalar, low: float, high: float) -> Scalar:
    # Not jnp.clip, whose gradient is halved at a knot and would then be wrong at a table's ends.
    return min(max(x, low), high) if is_constant(x) else jnp.where(x < low, low, jnp.where(x >= high, high, x))


def interpolate(x: Scalar, knots: Sequence[float], values: Sequence[Scalar]) -> Scalar:
    """Linear interpolation as a sum of ramps; the end values hold beyond the knots."""
    result = values[0]
    for low, high, left, right in zip(knots, knots[1:], values, values[1:]):
        result = plus(result, times(minus(right, left) / (high - low), _clip(x, low, high) - low))
    return result


def _horner(coefficients: Sequence[float], x: Scalar) -> Scalar:
    result: Scalar = 0.0
    for coefficient in reversed(coefficients):
        result = plus(times(result, x), coefficient)
    return result


@dataclass(frozen=True)
class PolynomialOcv:
    """OCV as a polynomial in SOC, constant first, continued by its tangents outside [0, 1]."""

    coefficients: tuple[float, ...]

    def __call__(self, soc: Scalar) -> tuple[Scalar, Scalar]:
        """The voltage and its slope."""
        inside = min(max(soc, 0.0), 1.0) if is_constant(soc) else jnp.clip(soc, 0.0, 1.0)
        slope = _horner([k * c for k, c in enumerate(self.coefficients)][1:], inside)
        return _horner(self.coefficients, inside) + slope * (soc - inside), slope


@dataclass(frozen=True)
class TableOcv:
    """OCV as a broken line through points, continued by its end segments."""

    soc: tuple[float, ...]
    voltage_v: tuple[float, ...]

    def __call__(self, soc: Scalar) -> tuple[Scalar, Scalar]:
        """The voltage and its slope; at a knot, the slope of the segment above."""
        slopes = np.diff(self.voltage_v) / np.diff(self.soc)
        lines = list(zip(slopes.tolist(), (self.voltage_v[:-1] - slopes * self.soc[:-1]).tolist()))
        slope, intercept = lines[0]
        if is_constant(soc):
            slope, intercept = lines[int(np.searchsorted(self.soc[1:-1], soc, side="right"))]
        else:
            for knot, line in zip(self.soc[1:-1], lines[1:]):
                above = soc >= knot
                slope, intercept = jnp.where(above, line[0], slope), jnp.where(above, line[1], intercept)
        return intercept + slope * soc, slope


Ocv = PolynomialOcv | TableOcv


@dataclass(frozen=True)
class OcvOverTemperature:
    """One curve per temperature, blended linearly; the end curves hold beyond the range."""

    temperature_c: tuple[float, ...]
    curves: tuple[Ocv, ...]

    def __call__(self, soc: Scalar, temperature_c: Scalar) -> tuple[Scalar, Scalar]:
        voltages, slopes = zip(*(curve(soc) for curve in self.curves))
        return (
            interpolate(temperature_c, self.temperature_c, voltages),
            interpolate(temperature_c, self.temperature_c, slopes),
        )


@dataclass(frozen=True)
class Table:
    """A resistance or capacitance over SOC, temperature or both: `values[temperature][soc]`.

    An axis that is left empty has one entry in `values`.
    """

    values: tuple[tuple[float, ...], ...]
    soc: tuple[float, ...] = ()
    temperature_c: tuple[float, ...] = ()

    def __call__(self, soc: Scalar, temperature_c: Scalar) -> Scalar:
        rows = [interpolate(soc, self.soc, row) for row in self.values]
        return interpolate(temperature_c, self.temperature_c, rows)


def look_up(parameter: float | Table, soc: Scalar, temperature_c: Scalar) -> Scalar:
    return parameter(soc, temperature_c) if isinstance(parameter, Table) else float(parameter)
