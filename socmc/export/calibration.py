"""The cell and the gains as named constants, and a model that reads them in place of built-in numbers."""

import copy
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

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
    Table,
    TableOcv,
    inverse_ocv,
    over_soc,
    shares_knots,
)
from socmc.cell.model import ROOM_TEMPERATURE_C, Model
from socmc.cell.spec import Cell, pair_fields
from socmc.estimators.base import Estimator, named_gains
from socmc.estimators.gain_fields import describe_gain
from socmc.export.naming import c_name

NO_SECOND_DERIVATIVE = "no_second_derivative"
"""A gradient of the model traces one, but seldom needs it."""
_PAIR_FIELDS = {
    "r_ohm": "Resistance of RC pair {}, in ohms",
    "c_f": "Capacitance of RC pair {}, in farads",
    "tau_s": "Time constant of RC pair {}, in seconds",
    "exchange_a": "Exchange current of RC pair {}, in amperes",
    "soc_per_v": "Fall of the surface's SOC for each volt across RC pair {}",
}


class Constant(NamedTuple):
    name: str
    meaning: str
    value: Any
    """A number or a `Table`."""


def cell_constants(cell: Cell, fixed_c: float | None) -> list[Constant]:
    """All but the OCV. At a fixed temperature, a table keeps only its row for that."""

    def at_fixed(value: Any) -> Any:
        if fixed_c is None or not isinstance(value, Table):
            return value
        row = tuple(map(float, value.row(fixed_c)))
        return Table((row,), value.soc) if value.soc else row[0]

    return [Constant(f"cell_{name}", meaning, at_fixed(value)) for name, meaning, value in _circuit(cell)]


def _circuit(cell: Cell) -> Iterator[tuple[str, str, Any]]:
    yield "capacity_ah", "Capacity, in ampere-hours", cell.capacity_ah
    yield "charge_efficiency", "Share of a charging current that is stored", cell.charge_efficiency
    yield "r0_ohm", "Series resistance, in ohms", cell.r0_ohm
    if cell.r0_exchange_a is not None:
        yield "r0_exchange_a", "Exchange current of the series resistance, in amperes", cell.r0_exchange_a
    for j, pair in enumerate(cell.rc, start=1):
        yield from ((f"rc{j}_{key}", _PAIR_FIELDS[key].format(j), value) for key, value in pair_fields(pair).items())
    if cell.hysteresis:
        magnitude, rate = cell.hysteresis
        falling = "" if isinstance(magnitude, Table) else " at empty, falling to 0 at full"
        yield "hysteresis_v", f"Size of the hysteresis{falling}, in volts", magnitude
        yield "hysteresis_rate_per_as", "Rate of the hysteresis, per ampere-second", rate


def gain_constants(estimator: Estimator, model: Model) -> list[Constant]:
    constants: dict[str, Constant] = {}
    for key, value in named_gains(estimator).items():
        meaning, unit = describe_gain(estimator, model, key)
        name = c_name(f"gain_{key}")
        name += f"_{len(constants)}" * (name in constants)
        constants[name] = Constant(name, f"{key}: {meaning or 'a gain'}{f', in {unit}' * bool(unit)}", value)
    return list(constants.values())


class OcvData(NamedTuple):
    curves: tuple[Ocv, ...]
    temperature_c: tuple[float, ...]
    shift_v: Table | None
    shift_continues: bool
    inverse: tuple[list[float], list[float]]

    @classmethod
    def of(cls, cell: Cell) -> "OcvData":
        ocv, shift_v = cell.ocv, cell.ocv_shift_v
        curves, temperatures = (ocv.curves, ocv.temperature_c) if isinstance(ocv, OcvOverTemperature) else ((ocv,), ())
        continues = shares_knots(ocv, shift_v)
        if continues and shift_v and isinstance(ocv, TableOcv):
            rows = tuple(tuple(map(over_soc(shift_v, float(degrees)), ocv.soc)) for degrees in shift_v.temperature_c)
            shift_v = replace(shift_v, soc=ocv.soc, values=rows)
        inverse = inverse_ocv(OpenCircuit(ocv, cell.ocv_shift_v, ROOM_TEMPERATURE_C), ocv)
        return cls(curves, temperatures, shift_v, continues, inverse)

    @property
    def takes_temperature(self) -> bool:
        return len(self.curves) > 1 or self.shift_v is not None


def is_arrhenius(value: Any) -> bool:
    return isinstance(value, ArrheniusTable)


def _called(text: str, *arguments: Scalar) -> Scalar:
    """The result of this C expression, in which {0} and so on stand for the arguments."""
    arrays = jnp.broadcast_arrays(*(jnp.asarray(argument, np.float32) for argument in arguments))
    result = jax.ShapeDtypeStruct(arrays[0].shape, np.float32)
    return jax.ffi.ffi_call(text, result, vmap_method="broadcast_all")(*arrays)


class _Curve:
    """Two C functions, a value and its slope, as one that JAX can differentiate."""

    def __init__(self, value: str, slope: str, temperature_c: Scalar) -> None:
        self._value, self._slope, self._temperature_c = value, slope, temperature_c

    def __call__(self, soc: Scalar) -> Scalar:
        return self._with_derivative(self._value, self._slope, soc)

    def slope(self, soc: Scalar) -> Scalar:
        return self._with_derivative(self._slope, NO_SECOND_DERIVATIVE, soc)

    def _with_derivative(self, text: str, derivative: str, soc: Scalar) -> Scalar:
        function: Any = jax.custom_jvp(lambda soc, temperature_c: _called(text, soc, temperature_c))
        function.defjvps(lambda change, _, *arguments: change * _called(derivative, *arguments), None)
        return function(jnp.asarray(soc, np.float32), self._temperature_c)


class CalibratedModel(Model):
    """`numbers` are the traced values of those `cell_constants` that are not tables."""

    def __init__(self, cell: Cell, dt_s: float, temperature_c: Scalar, numbers: Mapping[str, Scalar]) -> None:
        self._numbers, named = numbers, copy.copy(cell)
        fields = {"capacity_ah": numbers["cell_capacity_ah"], "charge_efficiency": numbers["cell_charge_efficiency"]}
        if cell.hysteresis:
            fields["hysteresis"] = cell.hysteresis._replace(rate_per_as=numbers["cell_hysteresis_rate_per_as"])
        vars(named).update(fields)  # Past the checks, which need plain numbers.
        self._ocv_arguments = "({0}, {1})" if OcvData.of(cell).takes_temperature else "({0})"
        super().__init__(named, dt_s, temperature_c)

    @staticmethod
    def _leak(exponent: Scalar) -> Scalar:
        return _Curve("leak_of({0})", "(1.0f - leak_of({0}))", 0.0)(exponent)

    def _open_circuit(self, temperature_c: Scalar) -> Callable[[Scalar], tuple[Scalar, Scalar]]:
        curve = _Curve(f"ocv_at{self._ocv_arguments}", f"ocv_slope_at{self._ocv_arguments}", temperature_c)
        return lambda soc: (curve(soc), curve.slope(soc))

    def _curve(self, name: str, parameter: float | Table) -> Any:
        if (number := self._numbers.get(f"cell_{name}")) is not None:
            return BrokenLine((), (number,))
        if not isinstance(parameter, Table):  # A term that the cell lacks.
            return super()._curve(name, parameter)
        arguments = f"(&cell_{name}, {{0}}, {{1}})"
        return _Curve(f"look_up{arguments}", f"look_up_slope{arguments}", self.temperature_c)

    def _soc_on(self, voltages_v: list[float], socs: list[float], voltage_v: Scalar, middle_v: float) -> Scalar:
        return _called("soc_at_rest({0})", voltage_v)
