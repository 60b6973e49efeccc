"""The parameters of thevenin's `Simulation`: reading them, and making them from a `Cell`."""

import re
from collections.abc import Callable, Mapping
from functools import lru_cache, partial
from os import PathLike
from typing import Any

import numpy as np
import yaml

from socmc.cell.curves import ZERO_CELSIUS_K
from socmc.cell.file import as_cell
from socmc.cell.model import ROOM_TEMPERATURE_C, Model
from socmc.cell.spec import Cell
from socmc.errors import InputError, check_count, check_fraction, check_number
from socmc.other_tools.circuit import Pair, ToolCircuit
from socmc.other_tools.formulas import evaluated
from socmc.other_tools.functions import ParameterFunction, circuit_grids, grid_of
from socmc.other_tools.leaving import SHORT_STEP_S, time_constants_s, warn_of_lost_terms


def is_thevenin(parameters: Mapping[str, Any]) -> bool:
    return "num_RC_pairs" in parameters


def parameters_in_yaml(text: str, run_code: bool) -> Any:
    class Loader(yaml.SafeLoader):
        pass

    Loader.add_constructor("!eval", lambda loader, node: evaluated(node.value, run_code))
    Loader.add_implicit_resolver("tag:yaml.org,2002:float", re.compile(r"[-+]?[\d.]+[eE][-+]?\d+$"), "-+.0123456789")
    return yaml.load(text, Loader)


def thevenin_circuit(parameters: Mapping[str, Any], temperature_c: float) -> ToolCircuit:
    numbers = range(1, check_count("num_RC_pairs", parameters["num_RC_pairs"], at_least=0, at_most=20) + 1)
    names = ["R0", *(f"{part}{number}" for number in numbers for part in "RC")]
    if missing := [name for name in ("capacity", "ocv", *names) if name not in parameters]:
        raise InputError(f"these parameters of thevenin lack {', '.join(missing)}.")

    def function(name: str, takes_temperature: bool) -> ParameterFunction:
        given = parameters.get(name, 0.0)
        if not callable(given):
            return lambda soc, degrees: given
        return lambda soc, degrees: [given(z, *([degrees + ZERO_CELSIUS_K] if takes_temperature else [])) for z in soc]

    grids = circuit_grids({name: function(name, True) for name in names}, temperature_c)
    circuit = ToolCircuit(
        tool="thevenin",
        capacity_ah=check_number("capacity", parameters["capacity"], above=0),
        ocv_v=grid_of("ocv", function("ocv", False), np.array([temperature_c])),
        r0_ohm=grids["R0"],
        pairs=[Pair(grids[f"R{number}"], grids[f"C{number}"]) for number in numbers],
        charge_efficiency=check_number("ce", parameters.get("ce", 1.0), above=0, at_most=1),
        hysteresis_v=grid_of("M_hyst", function("M_hyst", False), np.array([temperature_c])),
        hysteresis_per_capacity=check_number("gamma", parameters.get("gamma", 0.0), at_least=0),
    )
    if not parameters.get("isothermal", True):
        circuit.not_carried.append("Its thermal model is left out. In a study, factors set the cell's temperature.")
    return circuit


def to_thevenin(
    cell: Cell | str | PathLike[str], *, temperature_c: float = ROOM_TEMPERATURE_C, initial_soc: float = 1.0
) -> dict[str, Any]:
    """Convert a cell to the parameters of the package thevenin. A warning names each term that thevenin lacks.

    Args:
        cell: A `Cell`, the name of a built-in cell, or the path of a `cell.yaml`.
        temperature_c: The cell's constant temperature, in °C. The OCV and the hysteresis are read at this temperature.
        initial_soc: The SOC at which the simulation starts, as a fraction from 0 to 1.

    Returns:
        The dictionary to pass to `thevenin.Simulation`.
    """
    own = as_cell("cell", cell)
    warn_of_lost_terms(own, "thevenin", ("kinetics", "charging", "diffusion", "linear", "ocv"))

    @lru_cache(maxsize=64)
    def model_at(kelvin: float) -> Model:
        return Model(own, SHORT_STEP_S, kelvin - ZERO_CELSIUS_K)

    def of_circuit(value: Callable[[Model, float], float]) -> Callable[..., Any]:
        return np.vectorize(lambda soc, kelvin: value(model_at(float(kelvin)), float(soc)), otypes=[float])

    def of_soc(value: Callable[[Model, float], float]) -> Callable[..., Any]:
        return lambda soc: of_circuit(value)(soc, held_k)

    held_k = check_number("temperature_c", temperature_c) + ZERO_CELSIUS_K
    parameters = {
        "num_RC_pairs": len(own.rc),
        "soc0": check_fraction("initial_soc", initial_soc),
        "capacity": own.capacity_ah,
        "ce": own.charge_efficiency,
        "gamma": 3600 * own.capacity_ah * own.hysteresis.rate_per_as if own.hysteresis else 0.0,
        "isothermal": True,
        "T_inf": held_k,
        **dict.fromkeys(("mass", "Cp", "h_therm", "A_therm"), 1.0),  # An isothermal cell does not use these.
        "ocv": of_soc(lambda model, soc: model.ocv(soc)[0]),
        "M_hyst": of_soc(lambda model, soc: model.hysteresis_limit(soc, -1.0, model.parameters(soc))),
        "R0": of_circuit(lambda model, soc: model.parameters(soc).r0_ohm),
    }
    for j in range(len(own.rc)):
        parameters[f"R{j + 1}"] = of_circuit(partial(_pair_ohm, j))
        parameters[f"C{j + 1}"] = of_circuit(partial(_pair_farad, j))
    return parameters


def _pair_ohm(j: int, model: Model, soc: float) -> float:
    return model.parameters(soc).r_ohm[j]


def _pair_farad(j: int, model: Model, soc: float) -> float:
    return time_constants_s(model, soc)[j] / _pair_ohm(j, model, soc)
