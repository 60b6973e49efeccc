"""The parameters of Simscape's table-based battery, as variables or as a struct in a MAT file.

The names are those of the blocks Battery (Table-Based) and Battery Equivalent Circuit, of the modules that the Battery
Builder makes, and of MathWorks' examples with `_LUT` tables. Their matrices have a row for each SOC.
"""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from socmc.cell.curves import ZERO_CELSIUS_K
from socmc.errors import InputError
from socmc.other_tools.circuit import Pair, ToolCircuit, ValueGrid

_SOC = ("socvec", "soclut", "socbreakpoints", "soc")
_TEMPERATURE = ("tvec", "temperaturelut", "temperaturebreakpoints", "tempvec", "temperature")
_OCV = ("v0", "opencircuitvoltage", "em", "ocv")
_CAPACITY = ("ah", "ahvec", "batterycapacity", "capacitylut", "capacity")
_ENDINGS = ("mat", "thermal", "lut", "vec", "")
"""A table over temperature is preferred to one without."""
_NOT_CARRIED = {
    r"rleak|selfdischarge": "self-discharge",
    r"^d(v0|ah|r\d)|fade|aging": "ageing, which the factor soh stands for",
    r"hyst": "hysteresis",
    r"^(r[1-5]|tau[1-5])(ch|charge)": "other RC pairs for a charge",
}
_MOST_PAIRS = 5
_LOWEST_K = 150.0


def _by_plain_name(fields: Mapping[str, Any]) -> dict[str, tuple[str, np.ndarray]]:
    """Each numeric field under its name in lower case, without underscores and without the Builder's ending 'Cell'."""
    numeric = {name: np.asarray(value) for name, value in fields.items() if isinstance(value, np.ndarray | float | int)}
    return {
        name.lower().replace("_", "").removesuffix("cell"): (name, value.astype(float))
        for name, value in numeric.items()
        if value.dtype.kind in "fiu" and value.size
    }


def is_simscape(fields: Mapping[str, Any]) -> bool:
    names = _by_plain_name(fields)
    return any(name in names for name in _SOC) and any(stem + ending in names for stem in _OCV for ending in _ENDINGS)


def simscape_circuit(fields: Mapping[str, Any], temperature_c: float) -> ToolCircuit:
    tables = _Tables(_by_plain_name(fields))
    pairs = []
    for number in range(1, _MOST_PAIRS + 1):
        if (r_ohm := tables.grid(f"r{number}", f"r{number}dis")) is not None:
            tau_s, c_f = tables.grid(f"tau{number}", f"tau{number}dis"), tables.grid(f"c{number}")
            if tau_s is None and c_f is None:
                raise InputError(f"it has R{number}, but neither tau{number} nor C{number}. Save that table too.")
            pairs.append(Pair(r_ohm, None if tau_s else c_f, tau_s))
    r0_ohm, ocv_v = tables.grid("r0dis", "r0discharge", "r0"), tables.grid(*_OCV)
    capacities_ah = tables.first(*_CAPACITY)
    if r0_ohm is None or capacities_ah is None:
        raise InputError(f"it lacks {'R0_mat or R0_vec' if r0_ohm is None else 'the capacity, AH'}. Save that too.")
    assert ocv_v is not None
    circuit = ToolCircuit("Simscape", float(capacities_ah[0]), ocv_v, r0_ohm, pairs)
    circuit.charge_r0_ohm = tables.grid("r0ch", "r0charge")
    if np.ptp(capacities_ah):
        circuit.capacity_ah = float(tables.over_temperature(capacities_ah).on((), [temperature_c])[0, 0])
        circuit.not_carried.append(
            f"At every temperature, the capacity keeps its value of {temperature_c:g} °C. import.temperature_c chooses "
            "that."
        )
    for pattern, what in _NOT_CARRIED.items():
        if found := [own for name, (own, _) in tables.fields.items() if re.search(pattern, name)]:
            circuit.not_carried.append(f"Its {what}, in {found[0]}, is left out.")
    return circuit


class _Tables:
    def __init__(self, fields: dict[str, tuple[str, np.ndarray]]) -> None:
        self.fields = fields

    def first(self, *names: str) -> np.ndarray | None:
        return next((self.fields[name][1].ravel() for name in names if name in self.fields), None)

    def over_temperature(self, values: np.ndarray) -> ValueGrid:
        degrees = self._temperatures_c(False)
        if len(degrees) != len(values):
            raise InputError(f"it has {len(values)} capacities for {len(degrees)} temperatures.")
        return ValueGrid(values[degrees.argsort(), None], (), np.sort(degrees))

    def grid(self, *stems: str) -> ValueGrid | None:
        found = (self.fields[stem + ending] for stem in stems for ending in _ENDINGS if stem + ending in self.fields)
        name, values = next(found, ("", None))
        if values is None:
            return None
        if values.size == 1:
            return ValueGrid(values.reshape(1, 1))
        is_of_circuit = stems[0] not in _OCV
        soc = self.first(*(("resistancesocbreakpoints",) if is_of_circuit else ()), *_SOC)
        assert soc is not None
        soc = soc / 100 if soc.max() > 1.5 else soc
        degrees = self._temperatures_c(is_of_circuit) if values.ndim > 1 else np.zeros(0)
        shape = (len(soc), len(degrees)) if values.ndim > 1 else (len(soc),)
        if values.shape not in (shape, shape[::-1]):
            raise InputError(
                f"{name} has the shape {values.shape}, but there are {len(soc)} SOCs and {len(degrees)} temperatures. "
                "It needs a row for each SOC, and a column for each temperature."
            )
        rows = np.atleast_2d(values.T if values.shape == shape else values)[:, soc.argsort()]
        grid = ValueGrid(rows[degrees.argsort()] if len(degrees) else rows, np.sort(soc), np.sort(degrees))
        inside = np.unique(np.sort(soc).clip(0, 1))
        return ValueGrid(grid.on(inside, grid.temperature_c), inside, grid.temperature_c)

    def _temperatures_c(self, is_of_circuit: bool) -> np.ndarray:
        degrees = self.first(*(("resistancetemperaturebreakpoints",) if is_of_circuit else ()), *_TEMPERATURE)
        if degrees is None:
            return np.zeros(0)
        return degrees - ZERO_CELSIUS_K if degrees.min() > _LOWEST_K else degrees
