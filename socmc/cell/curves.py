"""Open-circuit voltage curves and parameter tables, evaluated without branches or gathers."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import zip_longest

import jax.numpy as jnp
import numpy as np

from socmc.algebra import is_constant, minus, plus, select, times, total
from socmc.array_types import Scalar

ZERO_CELSIUS_K = 273.15
_ARRHENIUS_REACH_C = 50.0
"""Further than this from its table, a temperature is a sensor's fault, and the law would give kilohms."""
_MIDDLE_SOC = 0.5
"""About 0, a polynomial's terms are large and cancel, so blending them in float32 would cost tens of microvolts."""
_PARTIAL_SUMS = 4
"""In one long sum each addition would wait for the last. This many keep a CPU's multiply-add units busy."""
_INVERSE_POINTS = 51
_LEAST_RISE_V = 2e-4
"""A flatter step of the OCV cannot be inverted in float32, and no sensor resolves it."""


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
        self._slopes = [below, *slopes, self._above]
        self._bends = range(1, len(knots) - 1) if continued else range(len(knots))
        self._hinges = list(zip(knots, map(minus, [below, *slopes], [*slopes, self._above])))
        self._points, self._constant = (knots, values), all(map(is_constant, values))
        self._offset = minus(values[-1], self._sum(knots[-1])) if knots else values[0]

    def _sum(self, x: Scalar) -> Scalar:
        terms = [*(times(bend, _at_most(x, knot)) for knot, bend in self._hinges), times(self._above, x)]
        sums = min(max(len(terms) // 3, 1), _PARTIAL_SUMS)
        return total(total(terms[j::sums]) for j in range(sums))

    def __call__(self, x: Scalar) -> Scalar:
        knots, values = self._points
        if is_constant(x) and self._constant and knots and knots[0] <= x <= knots[-1]:
            return float(np.interp(x, knots, values))  # Exact at the knots.
        return plus(self._sum(x), self._offset)

    def slope(self, x: Scalar) -> Scalar:
        """At a knot, that of the segment above."""
        knots, slope = self._points[0], self._slopes[0]
        for j in self._bends:
            slope = select(x >= knots[j], self._slopes[j + 1], slope)
        return slope


def interpolate(x: Scalar, knots: Sequence[float], values: Sequence[Scalar]) -> Scalar:
    return BrokenLine(knots, values)(x)


def _horner(coefficients: Sequence[Scalar], x: Scalar) -> Scalar:
    result: Scalar = 0.0
    for coefficient in reversed(coefficients):
        result = plus(times(result, x), coefficient)
    return result


class _Polynomial:
    """In SOC less `centre`, constant first, continued by its tangents outside [0, 1]. The terms may be traced."""

    def __init__(self, coefficients: Sequence[Scalar], centre: float = 0.0) -> None:
        self._coefficients, self._centre = coefficients, centre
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
    """OCV as a polynomial in SOC, constant first, continued by its tangents outside [0, 1]."""

    coefficients: tuple[float, ...]

    def __call__(self, soc: Scalar) -> tuple[Scalar, Scalar]:
        """The voltage and its slope."""
        return _Polynomial(self.coefficients)(soc)


@dataclass(frozen=True)
class TableOcv:
    """OCV as a broken line through points, continued by its end segments."""

    soc: tuple[float, ...]
    voltage_v: tuple[float, ...]

    def __call__(self, soc: Scalar) -> tuple[Scalar, Scalar]:
        """The voltage and its slope; at a knot, the slope of the segment above."""
        line = BrokenLine(self.soc, self.voltage_v, continued=True)
        return line(soc), line.slope(soc)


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

    def at(self, temperature_c: Scalar) -> Callable[[Scalar], tuple[Scalar, Scalar]]:
        """The curve at this temperature. Polynomials blend into one, which costs less at each step than all of them."""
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
    """A parameter over SOC, temperature or both: `values[temperature][soc]`.

    An axis that is left empty has one entry in `values`.
    """

    values: tuple[tuple[float, ...], ...]
    soc: tuple[float, ...] = ()
    temperature_c: tuple[float, ...] = ()

    def __call__(self, soc: Scalar, temperature_c: Scalar) -> Scalar:
        return over_soc(self, temperature_c)(soc)

    def row(self, temperature_c: Scalar) -> list[Scalar]:
        """The value at each SOC knot: linear in temperature between the rows, and held beyond them."""
        return [interpolate(temperature_c, self.temperature_c, column) for column in zip(*self.values)]


def arrhenius_axis(temperature_c: Scalar) -> Scalar:
    """-1000 / T, which rises with temperature and along which Arrhenius's law is a straight line of logarithms."""
    return -1000 / (temperature_c + ZERO_CELSIUS_K)


@dataclass(frozen=True)
class ArrheniusTable(Table):
    """A table whose logarithm is linear in 1 / T between its temperatures, and goes on so for 50 °C beyond them."""

    def row(self, temperature_c: Scalar) -> list[Scalar]:
        knots = [arrhenius_axis(knot) for knot in self.temperature_c]
        low, high = self.temperature_c[0] - _ARRHENIUS_REACH_C, self.temperature_c[-1] + _ARRHENIUS_REACH_C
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
    """Such a shift becomes part of the curve, and so is continued with it beyond its ends."""
    return shift_v is not None and isinstance(curve, TableOcv) and set(shift_v.soc) <= set(curve.soc)


class OpenCircuit:
    """An OCV at one temperature, with its shift. Calling it gives the voltage and its slope."""

    def __init__(self, curve: Ocv | OcvOverTemperature, shift_v: Table | None, temperature_c: Scalar) -> None:
        self._curve = curve.at(temperature_c) if isinstance(curve, OcvOverTemperature) else curve
        self._line = None if shift_v is None else over_soc(shift_v, temperature_c)
        self._merged = False
        if self._line and isinstance(curve, TableOcv) and shares_knots(curve, shift_v):
            # The shift then goes into the table's values, and costs nothing at each step.
            values = [plus(value, self._line(soc)) for soc, value in zip(curve.soc, curve.voltage_v)]
            self._line, self._merged = BrokenLine(curve.soc, values, continued=True), True

    def __call__(self, soc: Scalar) -> tuple[Scalar, Scalar]:
        added = (self._line(soc), self._line.slope(soc)) if self._line else (0.0, 0.0)
        if self._merged:
            return added
        voltage, slope = self._curve(soc)
        return plus(voltage, added[0]), plus(slope, added[1])


def inverse_ocv(ocv: OpenCircuit, curve: Ocv | OcvOverTemperature) -> tuple[list[float], list[float]]:
    """Rising voltages, and the SOC at each."""
    socs = curve.soc if isinstance(curve, TableOcv) else np.linspace(0, 1, _INVERSE_POINTS).tolist()
    table: dict[float, float] = {}
    for soc in map(float, socs):
        if not table or ocv(soc)[0] > max(table) + _LEAST_RISE_V:
            table[ocv(soc)[0]] = soc
    return list(table), list(table.values())
