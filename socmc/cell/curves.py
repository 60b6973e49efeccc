"""Open-circuit voltage curves and parameter tables, evaluated without branches or gathers."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import zip_longest
from typing import Protocol

import jax.numpy as jnp
import numpy as np

from socmc.algebra import is_constant, minus, plus, select, times, total
from socmc.array_types import Scalar

ZERO_CELSIUS_K = 273.15
_ARRHENIUS_REACH_C = 50.0
"""How far beyond its table Arrhenius's law is followed. A temperature that is further away comes from a faulty sensor,
and the law would give kilohms there."""
_MIDDLE_SOC = 0.5
"""Polynomials are expanded about this SOC before they are blended. About SOC 0 their terms are large and cancel, which
would cost tens of microvolts in float32."""
_PARTIAL_SUMS = 4
"""In one long sum, each addition waits for the one before. This many sums keep a CPU's multiply-add units busy."""
_INVERSE_POINTS = 51
_LEAST_RISE_V = 2e-4
"""The least rise between two points of the inverse OCV. Neither float32 nor a sensor resolves a smaller one."""


def _at_most(x: Scalar, limit: float) -> Scalar:
    # jnp.minimum would cost more, and would halve the gradient at the limit.
    return min(x, limit) if is_constant(x) else jnp.where(x < limit, x, limit)


class SocCurve(Protocol):
    """A parameter as a function of SOC."""

    def __call__(self, soc: Scalar, /) -> Scalar: ...

    def slope(self, soc: Scalar, /) -> Scalar: ...


class BrokenLine:
    """A piecewise-linear function. It is a sum of hinge functions, which costs two operations for each knot.

    The values may be traced. Beyond the knots the end values are held. With `continued`, the end segments are extended.
    """

    def __init__(self, knots: Sequence[float], values: Sequence[Scalar], continued: bool = False) -> None:
        slopes = [
            minus(right, left) / (high - low) for low, high, left, right in zip(knots, knots[1:], values, values[1:])
        ]
        below: Scalar = slopes[0] if continued else 0.0
        self._above: Scalar = slopes[-1] if continued else 0.0
        self._slopes = [below, *slopes, self._above]
        self._knots_with_a_bend = range(1, len(knots) - 1) if continued else range(len(knots))
        self._hinges = list(zip(knots, map(minus, [below, *slopes], [*slopes, self._above])))
        self._knots = knots
        self._values = values
        self._has_constant_values = all(map(is_constant, values))
        self._offset = minus(values[-1], self._sum(knots[-1])) if knots else values[0]

    def _sum(self, x: Scalar) -> Scalar:
        terms = [*(times(bend, _at_most(x, knot)) for knot, bend in self._hinges), times(self._above, x)]
        sums = min(max(len(terms) // 3, 1), _PARTIAL_SUMS)
        return total(total(terms[j::sums]) for j in range(sums))

    def __call__(self, x: Scalar) -> Scalar:
        knots = self._knots
        if is_constant(x) and self._has_constant_values and knots and knots[0] <= x <= knots[-1]:
            return float(np.interp(x, knots, self._values))  # Unlike the sum, this is exact at the knots.
        return plus(self._sum(x), self._offset)

    def slope(self, x: Scalar) -> Scalar:
        """The slope at x. At a knot, it is the slope of the segment above."""
        slope = self._slopes[0]
        for j in self._knots_with_a_bend:
            slope = select(x >= self._knots[j], self._slopes[j + 1], slope)
        return slope


def interpolate(x: Scalar, knots: Sequence[float], values: Sequence[Scalar]) -> Scalar:
    return BrokenLine(knots, values)(x)


def _horner(coefficients: Sequence[Scalar], x: Scalar) -> Scalar:
    result: Scalar = 0.0
    for coefficient in reversed(coefficients):
        result = plus(times(result, x), coefficient)
    return result


class _Polynomial:
    """A polynomial in (SOC - `centre`), which its tangents continue outside [0, 1].

    The constant term comes first, and the coefficients may be traced. A call returns the value and the slope.
    """

    def __init__(self, coefficients: Sequence[Scalar], centre: float = 0.0) -> None:
        self._coefficients = coefficients
        self._centre = centre
        self._derivative = [times(k, c) for k, c in enumerate(coefficients)][1:]
        self._end_slopes = [_horner(self._derivative, end - centre) for end in (0.0, 1.0)]

    def __call__(self, soc: Scalar) -> tuple[Scalar, Scalar]:
        below_full = _at_most(soc, 1.0)
        inside = max(below_full, 0.0) if is_constant(soc) else jnp.where(below_full < 0, 0.0, below_full)
        beyond_v = select(soc < 0, *self._end_slopes) * (soc - inside)
        place = minus(inside, self._centre)
        return _horner(self._coefficients, place) + beyond_v, _horner(self._derivative, place)


@dataclass(frozen=True)
class PolynomialOcv:
    """The open-circuit voltage as a polynomial in SOC. Below SOC 0 and above SOC 1, it continues as a straight line."""

    coefficients: tuple[float, ...]
    """The coefficients in volts, with the constant term first. SOC is a fraction from 0 to 1."""

    def __call__(self, soc: Scalar) -> tuple[Scalar, Scalar]:
        """The voltage and its slope."""
        return _Polynomial(self.coefficients)(soc)


@dataclass(frozen=True)
class TableOcv:
    """The open-circuit voltage as straight lines between points. The first and last lines continue beyond them."""

    soc: tuple[float, ...]
    """The SOC of each point, as a fraction from 0 to 1. Give at least two points, in rising order."""
    voltage_v: tuple[float, ...]
    """The open-circuit voltage at each point, in volts. It must not fall from one point to the next."""

    def __call__(self, soc: Scalar) -> tuple[Scalar, Scalar]:
        """The voltage and its slope. At a knot, the slope is that of the segment above."""
        line = BrokenLine(self.soc, self.voltage_v, continued=True)
        return line(soc), line.slope(soc)


Ocv = PolynomialOcv | TableOcv


@dataclass(frozen=True)
class OcvOverTemperature:
    """One open-circuit voltage curve for each of several temperatures.

    Between two temperatures, the curves are interpolated linearly. Outside the range, the nearest curve is used.
    """

    temperature_c: tuple[float, ...]
    """The temperatures in °C, in rising order."""
    curves: tuple[Ocv, ...]
    """A `TableOcv` or a `PolynomialOcv` for each temperature."""

    def __call__(self, soc: Scalar, temperature_c: Scalar) -> tuple[Scalar, Scalar]:
        voltages, slopes = zip(*(curve(soc) for curve in self.curves))
        return (
            interpolate(temperature_c, self.temperature_c, voltages),
            interpolate(temperature_c, self.temperature_c, slopes),
        )

    def at(self, temperature_c: Scalar) -> Callable[[Scalar], tuple[Scalar, Scalar]]:
        """Get the curve at one temperature. Polynomials are combined into one polynomial, which is faster to evaluate.

        Args:
            temperature_c: The temperature, in °C.

        Returns:
            A function that takes a SOC, and returns the OCV and its slope.
        """
        polynomials = [curve.coefficients for curve in self.curves if isinstance(curve, PolynomialOcv)]
        if len(polynomials) < len(self.curves):
            return lambda soc: self(soc, temperature_c)
        from_middle = np.polynomial.Polynomial([_MIDDLE_SOC, 1.0])
        centred = (np.polynomial.Polynomial(terms)(from_middle).coef.tolist() for terms in polynomials)
        blended = [
            interpolate(temperature_c, self.temperature_c, term) for term in zip_longest(*centred, fillvalue=0.0)
        ]
        return _Polynomial(blended, _MIDDLE_SOC)


@dataclass(frozen=True)
class Table:
    """A parameter that depends on SOC, on temperature or on both.

    The table is interpolated linearly between its points. Beyond them, it keeps the value at its end.
    """

    values: tuple[tuple[float, ...], ...]
    """One row for each temperature, with one value for each SOC: `values[temperature][soc]`. A table without
    temperatures has one row. In a table without SOCs, each row has one value."""
    soc: tuple[float, ...] = ()
    """The SOC of each column, as fractions from 0 to 1 in rising order. Leave it empty if the parameter does not depend
    on SOC."""
    temperature_c: tuple[float, ...] = ()
    """The temperature of each row, in °C and in rising order. Leave it empty if the parameter does not depend on
    temperature."""

    def __call__(self, soc: Scalar, temperature_c: Scalar) -> Scalar:
        return over_soc(self, temperature_c)(soc)

    def row(self, temperature_c: Scalar) -> list[Scalar]:
        """Read the table at one temperature.

        Args:
            temperature_c: The temperature, in °C.

        Returns:
            The parameter's value at each SOC of the table.
        """
        return [interpolate(temperature_c, self.temperature_c, column) for column in zip(*self.values)]


def arrhenius_axis(temperature_c: Scalar) -> Scalar:
    """-1000 / T, which rises with temperature. By Arrhenius's law, a parameter's logarithm is linear in this."""
    return -1000 / (temperature_c + ZERO_CELSIUS_K)


@dataclass(frozen=True)
class ArrheniusTable(Table):
    """A `Table` that follows Arrhenius's law in temperature. It needs at least two temperatures, and values above 0.

    The logarithm of the parameter is linear in 1 / T between the table's temperatures, where T is in kelvin. The law
    continues for 50 °C beyond the table, and from there the value is constant.
    """

    def row(self, temperature_c: Scalar) -> list[Scalar]:
        knots = [arrhenius_axis(knot) for knot in self.temperature_c]
        low = self.temperature_c[0] - _ARRHENIUS_REACH_C
        high = self.temperature_c[-1] + _ARRHENIUS_REACH_C
        place = arrhenius_axis(select(temperature_c < low, low, _at_most(temperature_c, high)))
        exp = math.exp if is_constant(place) else jnp.exp
        logarithms = ([math.log(value) for value in column] for column in zip(*self.values))
        return [exp(BrokenLine(knots, column, continued=True)(place)) for column in logarithms]


def over_soc(parameter: float | Table, temperature_c: Scalar) -> BrokenLine:
    """The parameter at this temperature, as a function of SOC."""
    if not isinstance(parameter, Table):
        return BrokenLine((), (float(parameter),))
    return BrokenLine(parameter.soc, parameter.row(temperature_c))


def has_soc_axis(parameter: float | Table | None) -> bool:
    return isinstance(parameter, Table) and bool(parameter.soc)


def shares_knots(curve: Ocv | OcvOverTemperature, shift_v: Table | None) -> bool:
    """Whether the OCV is a table that has all the shift's knots.

    Such a shift is added to the table's values, and so is extended with the table beyond its ends.
    """
    return shift_v is not None and isinstance(curve, TableOcv) and set(shift_v.soc) <= set(curve.soc)


class OpenCircuit:
    """An OCV at one temperature, with its shift. Calling it gives the voltage and its slope."""

    def __init__(self, curve: Ocv | OcvOverTemperature, shift_v: Table | None, temperature_c: Scalar) -> None:
        self._curve = curve.at(temperature_c) if isinstance(curve, OcvOverTemperature) else curve
        self._shift = None if shift_v is None else over_soc(shift_v, temperature_c)
        self._shifted_table: BrokenLine | None = None
        if self._shift and isinstance(curve, TableOcv) and shares_knots(curve, shift_v):
            # The shift goes into the table's values, and then costs nothing at each step.
            values = [plus(value, self._shift(soc)) for soc, value in zip(curve.soc, curve.voltage_v)]
            self._shifted_table = BrokenLine(curve.soc, values, continued=True)

    def __call__(self, soc: Scalar) -> tuple[Scalar, Scalar]:
        if self._shifted_table:
            return self._shifted_table(soc), self._shifted_table.slope(soc)
        shift_v, shift_slope = (self._shift(soc), self._shift.slope(soc)) if self._shift else (0.0, 0.0)
        voltage, slope = self._curve(soc)
        return plus(voltage, shift_v), plus(slope, shift_slope)


def inverse_ocv(ocv: OpenCircuit, curve: Ocv | OcvOverTemperature) -> tuple[list[float], list[float]]:
    """A table for reading SOC from the OCV: a list of rising voltages, and a list of the SOC at each."""
    socs = curve.soc if isinstance(curve, TableOcv) else np.linspace(0, 1, _INVERSE_POINTS).tolist()
    table: dict[float, float] = {}
    for soc in map(float, socs):
        voltage_v = ocv(soc)[0]
        if not table or voltage_v > max(table) + _LEAST_RISE_V:
            table[voltage_v] = soc
    return list(table), list(table.values())
