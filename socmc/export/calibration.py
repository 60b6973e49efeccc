"""The cell and the gains as named constants, and a model that reads them in place of built-in numbers."""

import copy
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from socmc.array_types import Scalar
from socmc.cell.curves import (
    ArrheniusTable,
    BrokenLine,
    Ocv,
    OcvOverTemperature,
    OpenCircuit,
    SocCurve,
    Table,
    TableOcv,
    inverse_ocv,
    over_soc,
    shares_knots,
)
from socmc.cell.model import ROOM_TEMPERATURE_C, Model
from socmc.cell.spec import Cell, pair_fields
from socmc.estimators.base import Estimator, named_gains
from socmc.estimators.display import DisplayVoltages
from socmc.estimators.gain_fields import describe_gain
from socmc.export.translation.naming import c_name

NO_SECOND_DERIVATIVE = "no_second_derivative"
"""This stands in the graph for a curve's second derivative, which has no C function. JAX traces that derivative for any
gradient of the model, but the result seldom depends on it."""
_PAIR_MEANINGS = {
    "r_ohm": "Resistance of RC pair {}, in ohms",
    "c_f": "Capacitance of RC pair {}, in farads",
    "tau_s": "Time constant of RC pair {}, in seconds",
    "exchange_a": "Exchange current of RC pair {}, in amperes",
    "soc_per_v": "Fall of the surface's SOC for each volt across RC pair {}",
}


class NamedConstant(NamedTuple):
    """A constant at the head of the C file, which an engineer may change there. `meaning` is its comment."""

    name: str
    meaning: str
    value: float | Table


def cell_constants(cell: Cell, fixed_c: float | None) -> list[NamedConstant]:
    """The constants of the cell, except its OCV. If the temperature is fixed, a table keeps only its row for that."""

    def at_fixed_temperature(value: float | Table) -> float | Table:
        if fixed_c is None or not isinstance(value, Table):
            return value
        row = tuple(map(float, value.row(fixed_c)))
        return Table((row,), value.soc) if value.soc else row[0]

    return [
        NamedConstant(f"cell_{name}", meaning, at_fixed_temperature(value)) for name, meaning, value in _circuit(cell)
    ]


def _circuit(cell: Cell) -> Iterator[tuple[str, str, float | Table]]:
    """The name, the meaning and the value of each parameter."""
    yield "capacity_ah", "Capacity, in ampere-hours", cell.capacity_ah
    yield "charge_efficiency", "Share of a charging current that is stored", cell.charge_efficiency
    yield "r0_ohm", "Series resistance, in ohms", cell.r0_ohm
    if cell.r0_exchange_a is not None:
        yield "r0_exchange_a", "Exchange current of the series resistance, in amperes", cell.r0_exchange_a
    for j, pair in enumerate(cell.rc, start=1):
        yield from ((f"rc{j}_{key}", _PAIR_MEANINGS[key].format(j), value) for key, value in pair_fields(pair).items())
    if charge := cell.charge_resistance:
        yield "charge_soc", "SOC at which the resistances are read for a charging current", charge.soc
        yield "charge_r0_scale", "Factor on the series resistance for a charging current", charge.r0_scale
        if cell.rc:
            yield "charge_rc_scale", "Factor on the RC pairs' resistances for a charging current", charge.rc_scale
        if charge.diffusion_scale != 1 and any("soc_per_v" in pair_fields(pair) for pair in cell.rc):
            yield "charge_diffusion_scale", "Factor on the diffusion under a charge", charge.diffusion_scale
    if cell.hysteresis:
        magnitude, rate = cell.hysteresis
        falling = "" if isinstance(magnitude, Table) else " at empty, falling to 0 at full"
        yield "hysteresis_v", f"Size of the hysteresis{falling}, in volts", magnitude
        yield "hysteresis_rate_per_as", "Rate of the hysteresis, per ampere-second", rate


def gain_constants(estimator: Estimator, model: Model) -> list[NamedConstant]:
    constants: dict[str, NamedConstant] = {}
    for key, value in named_gains(estimator).items():
        meaning, unit = describe_gain(estimator, model, key)
        name = c_name(f"gain_{key}")
        if name in constants:
            name = f"{name}_{len(constants)}"
        comment = f"{key}: {meaning or 'a gain'}"
        if unit:
            comment += f", in {unit}"
        constants[name] = NamedConstant(name, comment, value)
    return list(constants.values())


def display_constants(model: Model) -> list[NamedConstant]:
    meanings = (
        "A charge at this voltage or above is taken to be at constant voltage",
        "Below this voltage, a discharge is near its cut-off, and the display falls",
        "At this voltage, just above the cut-off, the display aims at 0",
    )
    named = zip(DisplayVoltages._fields, meanings, DisplayVoltages.of(model))
    return [NamedConstant(f"display_{name}", meaning, value) for name, meaning, value in named]


class OcvData(NamedTuple):
    """A cell's OCV, in the form that the templates write."""

    curves: tuple[Ocv, ...]
    temperature_c: tuple[float, ...]
    """The temperature of each curve. It is empty for an OCV that is not given over temperature."""
    shift_v: Table | None
    shift_continues: bool
    """Whether the shift is extended beyond its ends, as the OCV's table is. It then has the knots of that table."""
    inverse: tuple[list[float], list[float]]
    """The table from `inverse_ocv`, at room temperature."""

    @classmethod
    def of(cls, cell: Cell) -> "OcvData":
        ocv, shift_v = cell.ocv, cell.ocv_shift_v
        curves = ocv.curves if isinstance(ocv, OcvOverTemperature) else (ocv,)
        temperatures = ocv.temperature_c if isinstance(ocv, OcvOverTemperature) else ()
        continues = shares_knots(ocv, shift_v)
        if continues and shift_v and isinstance(ocv, TableOcv):
            rows = tuple(tuple(map(over_soc(shift_v, float(degrees)), ocv.soc)) for degrees in shift_v.temperature_c)
            shift_v = replace(shift_v, soc=ocv.soc, values=rows)
        inverse = inverse_ocv(OpenCircuit(ocv, cell.ocv_shift_v, ROOM_TEMPERATURE_C), ocv)
        return cls(curves, temperatures, shift_v, continues, inverse)

    @property
    def has_lines(self) -> bool:
        """Whether it is one table, and so is straight between its knots."""
        return len(self.curves) == 1 and isinstance(self.curves[0], TableOcv)

    @property
    def takes_temperature(self) -> bool:
        return len(self.curves) > 1 or self.shift_v is not None


def is_arrhenius(value: object) -> bool:
    return isinstance(value, ArrheniusTable)


def _call_in_c(text: str, *arguments: Scalar) -> Scalar:
    """The traced result of this C expression, in which {0} and so on stand for the arguments.

    It is traced as a foreign call whose name is the text. JAX never runs it, and the translation writes the text out.
    """
    arrays = jnp.broadcast_arrays(*(jnp.asarray(argument, np.float32) for argument in arguments))
    result = jax.ShapeDtypeStruct(arrays[0].shape, np.float32)
    return jax.ffi.ffi_call(text, result, vmap_method="broadcast_all")(*arrays)


class _CurveInC:
    """A curve that two C functions compute, one for its value and one for its slope. JAX can differentiate it."""

    def __init__(self, value: str, slope: str, temperature_c: Scalar) -> None:
        self._value = value
        self._slope = slope
        self._temperature_c = temperature_c

    def __call__(self, soc: Scalar) -> Scalar:
        return self._with_derivative(self._value, self._slope, soc)

    def slope(self, soc: Scalar) -> Scalar:
        return self._with_derivative(self._slope, NO_SECOND_DERIVATIVE, soc)

    def _with_derivative(self, text: str, derivative: str, soc: Scalar) -> Scalar:
        function = jax.custom_jvp(lambda soc, temperature_c: _call_in_c(text, soc, temperature_c))
        function.defjvps(lambda change, _, *arguments: change * _call_in_c(derivative, *arguments), None)
        return function(jnp.asarray(soc, np.float32), self._temperature_c)


class CalibratedModel(Model):
    """A model that reads the named constants and calls the C look-ups, and so can only be traced for an export.

    `numbers` has the traced value of each of the `cell_constants` that is not a table.
    """

    def __init__(self, cell: Cell, dt_s: float, temperature_c: Scalar, numbers: Mapping[str, Scalar]) -> None:
        self._numbers = numbers
        fields = {"capacity_ah": numbers["cell_capacity_ah"], "charge_efficiency": numbers["cell_charge_efficiency"]}
        if cell.hysteresis:
            fields["hysteresis"] = cell.hysteresis._replace(rate_per_as=numbers["cell_hysteresis_rate_per_as"])
        traced_cell = copy.copy(cell)
        vars(traced_cell).update(fields)  # `replace` would run the checks, which need plain numbers.
        self._ocv_arguments = "({0}, {1})" if OcvData.of(cell).takes_temperature else "({0})"
        super().__init__(traced_cell, dt_s, temperature_c)

    @staticmethod
    def _leak(exponent: Scalar) -> Scalar:
        return _CurveInC("leak_of({0})", "(1.0f - leak_of({0}))", 0.0)(exponent)

    def _open_circuit(self, temperature_c: Scalar) -> Callable[[Scalar], tuple[Scalar, Scalar]]:
        curve = _CurveInC(f"ocv_at{self._ocv_arguments}", f"ocv_slope_at{self._ocv_arguments}", temperature_c)
        return lambda soc: (curve(soc), curve.slope(soc))

    def _curve(self, name: str, parameter: float | Table) -> SocCurve:
        if (number := self._numbers.get(f"cell_{name}")) is not None:
            return BrokenLine((), (number,))
        if not isinstance(parameter, Table):  # The cell does not have this term.
            return super()._curve(name, parameter)
        if not parameter.soc:
            return BrokenLine((), (_call_in_c(f"look_up(&cell_{name}, 0.0f, {{0}})", self.temperature_c),))
        arguments = f"(&cell_{name}, {{0}}, {{1}})"
        return _CurveInC(f"look_up{arguments}", f"look_up_slope{arguments}", self.temperature_c)

    def _soc_on(self, voltages_v: list[float], socs: list[float], voltage_v: Scalar, middle_v: float) -> Scalar:
        return _call_in_c("soc_at_rest({0})", voltage_v)
