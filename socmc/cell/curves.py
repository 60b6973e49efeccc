"""Open-circuit voltage curves and parameter tables, evaluated without branches or gathers."""

from collections.abc import Sequence
from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np

from socmc.algebra import Scalar, is_constant, minus, plus, select, times, total


def _at_most(x: Scalar, limit: float) -> Scalar:
    # Not jnp.minimum, which costs more and halves the gradient at the limit.
    return min(x, limit) if is_constant(x) else jnp.where(x < limit, x, limit)


class BrokenLine:
    """Linear interpolation as a sum of hinges, at two operations a knot. The values may be traced.

    Beyond the knots the end values hold, or with `continued` the end segments go on.
    """

    def __init__(self, knots: Sequence[float], values: Sequence[Scalar], continued: bool = False) -> None:
        slopes = [
            minus(right, left) / (high - low) for low, high, left, right in zip(knots, knots[1:], values, values[1:])
        ]
        below: Scalar = slopes[0] if continued else 0.0
        self._above: Scalar = slopes[-1] if continued else 0.0
        self._hinges = list(zip(knots, map(minus, [below, *slopes], [*slopes, self._above])))
        self._points, self._constant = (knots, values), all(map(is_constant, values))
        self._offset = minus(values[-1], self._sum(knots[-1])) if knots else values[0]

    def _sum(self, x: Scalar) -> Scalar:
        return total([*(times(bend, _at_most(x, knot)) for knot, bend in self._hinges), times(self._above, x)])

    def __call__(self, x: Scalar) -> Scalar:
        knots, values = self._points
        if is_constant(x) and self._constant and knots and knots[0] <= x <= knots[-1]:
            return float(np.interp(x, knots, values))  # Exact at the knots.
        return plus(self._sum(x), self._offset)


def interpolate(x: Scalar, knots: Sequence[float], values: Sequence[Scalar]) -> Scalar:
    return BrokenLine(knots, values)(x)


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
        below_full = _at_most(soc, 1.0)
        inside = max(below_full, 0.0) if is_constant(soc) else jnp.where(below_full < 0, 0.0, below_full)
        derivative = [k * c for k, c in enumerate(self.coefficients)][1:]
        end_slope = select(soc < 0, _horner(derivative, 0.0), _horner(derivative, 1.0))
        return _horner(self.coefficients, inside) + end_slope * (soc - inside), _horner(derivative, inside)


@dataclass(frozen=True)
class TableOcv:
    """OCV as a broken line through points, continued by its end segments."""

    soc: tuple[float, ...]
    voltage_v: tuple[float, ...]

    def __call__(self, soc: Scalar) -> tuple[Scalar, Scalar]:
        """The voltage and its slope; at a knot, the slope of the segment above."""
        slope, *higher = (np.diff(self.voltage_v) / np.diff(self.soc)).tolist()
        for knot, above in zip(self.soc[1:-1], higher):
            slope = select(soc >= knot, above, slope)
        return BrokenLine(self.soc, self.voltage_v, continued=True)(soc), slope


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
        return over_soc(self, temperature_c)(soc)


def over_soc(parameter: float | Table, temperature_c: Scalar) -> BrokenLine:
    """The parameter at this temperature, as a function of SOC."""
    if not isinstance(parameter, Table):
        return BrokenLine((), (float(parameter),))
    columns = zip(*parameter.values)
    return BrokenLine(
        parameter.soc, [interpolate(temperature_c, parameter.temperature_c, column) for column in columns]
    )
