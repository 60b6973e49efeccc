"""Keeping a fitted cell's voltage rising under a steady charge. If it fell, one voltage would fit two SOCs."""

from dataclasses import replace

import numpy as np

from socmc.cell.curves import Table
from socmc.cell.model import ROOM_TEMPERATURE_C, Model
from socmc.cell.spec import Cell

_SOCS = np.linspace(0, 1, 201)
_FASTEST_C_RATE = 5.0
"""Few cells are charged faster than this."""
_BEYOND_C = 25.0
"""A table over temperature is checked this far beyond its ends, since Arrhenius's law goes on there."""
_MOST_LOST_SLOPE = 0.8
"""The hysteresis may fall with SOC by this share of the OCV's slope."""
_SURFACE_LEAD_SOC = 0.2
"""With diffusion, a fast charge reads the OCV up to this far above the SOC at which it reads the hysteresis."""


def rises_while_charging(cell: Cell) -> bool:
    """Whether the OCV rises faster than the drop across the resistances falls, in the fastest steady charge."""
    current_a = -_FASTEST_C_RATE * cell.capacity_ah
    for model in _models_over_temperature(cell):
        states = ((model.settled(soc, current_a), model.parameters(soc)) for soc in _SOCS.tolist())
        if np.any(np.diff([model.voltage(x, current_a, p) for x, p in states]) <= 0):
            return False
    return True


def with_rising_charge_branch(cell: Cell) -> Cell:
    """Limit how fast the hysteresis falls with SOC, so that the OCV plus the hysteresis rises."""
    from scipy.optimize import isotonic_regression  # Slow to import.

    if not (cell.hysteresis and isinstance(size_v := cell.hysteresis.magnitude_v, Table)):
        return cell
    slopes_v = np.min([model.ocv(_SOCS)[1] for model in _models_over_temperature(cell)], axis=0)
    lead = _SURFACE_LEAD_SOC if any(Model(cell, 1.0).soc_per_v) else 0.0
    most_falls_v = [
        _MOST_LOST_SLOPE * (high - low) * slopes_v[(low <= _SOCS) & (high + lead >= _SOCS)].min()
        for low, high in zip(size_v.soc, size_v.soc[1:])
    ]
    allowed_v = np.cumsum([0.0, *most_falls_v])
    sizes_v = np.maximum(isotonic_regression(size_v.values[0] + allowed_v).x - allowed_v, 0)
    limited = replace(size_v, values=(tuple(sizes_v.round(6).tolist()),))
    return replace(cell, hysteresis=cell.hysteresis._replace(magnitude_v=limited))


def _models_over_temperature(cell: Cell) -> list[Model]:
    tables = (*cell.tables(), cell.ocv_shift_v)
    knots_c = sorted({degrees for table in tables if table for degrees in table.temperature_c})
    temperatures_c = (knots_c[0] - _BEYOND_C, *knots_c, knots_c[-1] + _BEYOND_C) if knots_c else (ROOM_TEMPERATURE_C,)
    return [Model(cell, 1.0, float(degrees)) for degrees in temperatures_c]
