"""The parameters of PyBaMM's equivalent-circuit model `Thevenin`: reading them, and making them from a `Cell`."""

import importlib
import itertools
import os
from collections.abc import Callable, Mapping
from os import PathLike
from typing import Any

import numpy as np

from socmc.cell.curves import ZERO_CELSIUS_K, TableOcv
from socmc.cell.file import as_cell
from socmc.cell.model import ROOM_TEMPERATURE_C, Model
from socmc.cell.ranges import voltage_range
from socmc.cell.spec import Cell
from socmc.errors import InputError, check_fraction, check_number
from socmc.other_tools.circuit import FINE_SOC, NOTICEABLE_V, Pair, ToolCircuit
from socmc.other_tools.functions import ParameterFunction, circuit_grids, grid_of
from socmc.other_tools.leaving import SHORT_STEP_S, time_constants_s, warn_of_lost_terms

_OCV, _CAPACITY, _R0 = "Open-circuit voltage [V]", "Cell capacity [A.h]", "R0 [Ohm]"
_COMPARED_C_RATES = (-1.0, 0.2, 2.0)
"""A resistance is read at 1 C in discharge, and compared with its values at these rates."""
_TEMPERATURES_C = np.arange(-40.0, 70.1, 1.0)
_MOST_C_RATE = 100.0
_MARGIN_SOC = 1e-6
"""PyBaMM refuses to start at a SOC of just 0 or 1."""


def imported_pybamm() -> Any:
    os.environ.setdefault("PYBAMM_DISABLE_TELEMETRY", "true")  # It is read on import.
    try:
        return importlib.import_module("pybamm")
    except ImportError:
        raise InputError('this needs PyBaMM. Install it with pip install "socmc[pybamm]".') from None


def is_pybamm(parameters: Mapping[str, Any]) -> bool:
    return any(key in parameters for key in (_OCV, _R0, "Nominal cell capacity [A.h]"))


def pybamm_circuit(parameters: Mapping[str, Any], temperature_c: float) -> ToolCircuit:
    if missing := [key for key in (_OCV, _CAPACITY, _R0) if key not in parameters]:
        raise InputError(
            f"these parameters of PyBaMM lack {', '.join(missing)}, so they are not of its equivalent circuit. For an "
            "electrochemical model, simulate a slow test and a drive cycle with it, and fit those with task=identify."
        )
    capacity_ah = check_number(_CAPACITY, parameters[_CAPACITY], above=0)
    numbers = list(itertools.takewhile(lambda number: f"R{number} [Ohm]" in parameters, itertools.count(1)))
    resistances = [_R0, *(f"R{number} [Ohm]" for number in numbers)]
    names = [*resistances, *(f"C{number} [F]" for number in numbers)]
    if missing := [name for name in names if name not in parameters]:
        raise InputError(f"these parameters of PyBaMM lack {', '.join(missing)}.")

    def at_rate(name: str, c_rate: float) -> ParameterFunction:
        return lambda soc, degrees: _values(parameters, name, degrees + 0 * soc, c_rate * capacity_ah + 0 * soc, soc)

    def total_ohm(c_rate: float) -> np.ndarray:
        return sum(grid_of(name, at_rate(name, c_rate), np.array([temperature_c])).values for name in resistances)  # type: ignore[return-value]

    grids = circuit_grids({name: at_rate(name, 1.0) for name in names}, temperature_c)
    ocv_v = grid_of(_OCV, lambda soc, _: _values(parameters, _OCV, soc), np.array([temperature_c]))
    cutoff_v = parameters.get("Lower voltage cut-off [V]")
    circuit = ToolCircuit(
        tool="PyBaMM",
        capacity_ah=capacity_ah,
        ocv_v=ocv_v,
        r0_ohm=grids[_R0],
        pairs=[Pair(grids[f"R{number} [Ohm]"], grids[f"C{number} [F]"]) for number in numbers],
        cutoff_v=float(cutoff_v) if isinstance(cutoff_v, int | float) and 0 < cutoff_v < ocv_v.values.max() else None,
    )
    errors_v = [abs(c_rate * capacity_ah * (total_ohm(c_rate) - total_ohm(1.0))).max() for c_rate in _COMPARED_C_RATES]
    if max(errors_v) > NOTICEABLE_V:
        circuit.not_carried.append(
            "Its resistances depend on the current, and were read at 1 C in discharge. From 1 C in charge to 2 C in "
            f"discharge, the voltage can be {1e3 * max(errors_v):.2g} mV off."
        )
    if "Diffusion time constant [s]" in parameters:
        circuit.not_carried.append("Its diffusion element is left out.")
    if "Cell thermal mass [J/K]" in parameters:
        circuit.not_carried.append("Its thermal model is left out. In a study, factors set the cell's temperature.")
    return circuit


def _values(parameters: Mapping[str, Any], name: str, *inputs: np.ndarray) -> np.ndarray | float:
    """A parameter may be a number, a function, a table or an expression. PyBaMM itself knows how to read them all."""
    if isinstance(parameters[name], int | float):
        return parameters[name]
    pybamm = imported_pybamm()
    size = len(inputs[0])
    vectors = {str(place): pybamm.StateVector(slice(place * size, (place + 1) * size)) for place in range(len(inputs))}
    values = parameters if isinstance(parameters, pybamm.ParameterValues) else pybamm.ParameterValues(dict(parameters))
    return np.ravel(values.process_symbol(pybamm.FunctionParameter(name, vectors)).evaluate(y=np.concatenate(inputs)))


def to_pybamm(
    cell: Cell | str | PathLike[str], *, temperature_c: float = ROOM_TEMPERATURE_C, initial_soc: float = 1.0
) -> Any:
    """Convert a cell to the parameters of PyBaMM's model `pybamm.equivalent_circuit.Thevenin`.

    Give that model the option `"number of rc elements": len(cell.rc)`. A warning names each term of the cell that
    PyBaMM's circuit lacks. PyBaMM must be installed.

    Args:
        cell: A `Cell`, the name of a built-in cell, or the path of a `cell.yaml`.
        temperature_c: The cell's temperature, in °C. A very large thermal mass keeps it constant. The OCV is read at
            this temperature.
        initial_soc: The SOC at which the simulation starts, as a fraction from 0 to 1.

    Returns:
        A `pybamm.ParameterValues`.
    """
    own, pybamm = as_cell("cell", cell), imported_pybamm()
    warn_of_lost_terms(own, "PyBaMM", ("diffusion", "hysteresis", "efficiency", "ocv"))
    held_k = check_number("temperature_c", temperature_c) + ZERO_CELSIUS_K
    model = Model(own, SHORT_STEP_S, float(temperature_c))
    soc = np.union1d(FINE_SOC, own.ocv.soc) if isinstance(own.ocv, TableOcv) else FINE_SOC
    ocv_v = np.array([model.ocv(z)[0] for z in soc.tolist()])
    least_v, full_v = voltage_range(own)
    values = {
        "chemistry": "ecm",
        "Initial SoC": float(np.clip(check_fraction("initial_soc", initial_soc), _MARGIN_SOC, 1 - _MARGIN_SOC)),
        **dict.fromkeys(("Initial temperature [K]", "Ambient temperature [K]"), held_k),
        **dict.fromkeys((_CAPACITY, "Nominal cell capacity [A.h]", "Current function [A]"), own.capacity_ah),
        "Upper voltage cut-off [V]": 1.05 * full_v,
        "Lower voltage cut-off [V]": least_v,
        **dict.fromkeys(("Cell thermal mass [J/K]", "Jig thermal mass [J/K]"), 1e12),
        **dict.fromkeys(("Cell-jig heat transfer coefficient [W/K]", "Jig-air heat transfer coefficient [W/K]"), 1.0),
        "Entropic change [V/K]": 0.0,
        "RCR lookup limit [A]": _MOST_C_RATE * own.capacity_ah,
        _OCV: lambda z: pybamm.Interpolant(soc, ocv_v, z, "OCV"),
    }
    circuit = _CircuitFunctions(pybamm, own, float(temperature_c))
    values[_R0] = circuit.resistance(0)
    for number in range(1, len(own.rc) + 1):
        values[f"R{number} [Ohm]"] = circuit.resistance(number)
        values[f"C{number} [F]"] = circuit.capacitance(number)
        values[f"Element-{number} initial overpotential [V]"] = 0.0
    return pybamm.ParameterValues(values)


class _CircuitFunctions:
    """PyBaMM's resistances may depend on the current.

    So they hold a cell's kinetics, and its resistances to a charge.
    """

    def __init__(self, pybamm: Any, cell: Cell, temperature_c: float) -> None:
        self._pybamm = pybamm
        knots = [knot for table in cell.tables() for knot in table.soc]
        self._soc = np.unique(np.r_[np.linspace(0, 1, 21), knots].round(9))
        self._degrees = np.union1d(_TEMPERATURES_C if cell.varies_with_temperature else [-273, 1000], [temperature_c])
        self._models = [Model(cell, SHORT_STEP_S, degrees) for degrees in self._degrees.tolist()]

    def resistance(self, number: int) -> Callable[..., Any]:
        """R0 is number 0."""

        def ohm_at(current_a: float) -> Callable[[Model, float], float]:
            def ohm(model: Model, soc: float) -> float:
                p = model.parameters(soc)
                return (model.series_ohm(model.at_rest(soc), current_a, p), *p.pair_ohms(current_a))[number]

            return ohm

        discharge, charge = self._table(ohm_at(1.0)), self._table(ohm_at(-1.0))
        has_kinetics = self._models[0].parameters(0.5).exchange_a[number] is not None
        exchange = self._table(lambda model, soc: model.parameters(soc).exchange_a[number]) if has_kinetics else None  # type: ignore[arg-type, return-value]

        def function(degrees: Any, current_a: Any, soc: Any) -> Any:
            ohm = (current_a >= 0) * discharge(degrees, soc) + (current_a < 0) * charge(degrees, soc)
            if exchange is None:
                return ohm
            ratio = ((current_a / exchange(degrees, soc)) ** 2 + 1e-12) ** 0.5
            return ohm * self._pybamm.arcsinh(ratio) / ratio

        return function

    def capacitance(self, number: int) -> Callable[..., Any]:
        ohm, tau_s = self.resistance(number), self._table(lambda model, soc: time_constants_s(model, soc)[number - 1])
        return lambda degrees, current_a, soc: tau_s(degrees, soc) / ohm(degrees, current_a, soc)

    def _table(self, value: Callable[[Model, float], float]) -> Callable[[Any, Any], Any]:
        values = np.array([[value(model, soc) for soc in self._soc.tolist()] for model in self._models], float)
        return lambda degrees, soc: self._pybamm.Interpolant((self._degrees, self._soc), values, [degrees, soc])
