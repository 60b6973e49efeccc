"""A hash of what a model does. Gains carry that of the model they were tuned for."""

import hashlib
import json

import numpy as np

from socmc.cell.curves import Table
from socmc.cell.model import Model
from socmc.cell.spec import Cell


def fingerprint(cell: Cell) -> str:
    """Renaming a cell, or adding keys to its file, does not change it."""
    numbers = [cell.capacity_ah]
    if cell.hysteresis:
        magnitude, rate = cell.hysteresis
        numbers += [*np.ravel(magnitude.values if isinstance(magnitude, Table) else magnitude), rate]
        numbers += [1] if cell.hysteresis_law == "linear" else []
    if cell.charge_resistance:
        numbers.append(cell.charge_resistance.diffusion_scale)
    for temperature in (0.0, 25.0, 40.0):
        model = Model(cell, 1.0, temperature)
        for soc in (0.1, 0.3, 0.5, 0.7, 0.9):
            p = model.parameters(soc)
            numbers += [model.ocv(soc)[0], p.r0_ohm, *p.r_ohm, *p.leak]
            if p.tabled:
                numbers += [*(p.tabled.charge_ohm or ()), cell.r0_at_surface]
        numbers += [value for value in (*p.exchange_a, *model.soc_per_v) if value]
    digest = hashlib.sha256(json.dumps([f"{number:.6g}" for number in numbers]).encode()).hexdigest()
    return f"x{digest[:12]}"
