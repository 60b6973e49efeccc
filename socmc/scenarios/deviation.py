"""How a scenario's true cell differs from its description, by the factors that were drawn."""

from socmc.algebra import times
from socmc.cell.model import Deviation
from socmc.cell.spec import MAX_RC_PAIRS
from socmc.scenarios.factors import CIRCUIT, Draw
from socmc.scenarios.shapes import Shapes


def true_deviation(draw: Draw, shapes: Shapes, drift: Draw) -> Deviation:
    """The drawn errors of a simulated cell, with its ageing and with these multipliers on its circuit."""
    soh = draw.get("soh", 1.0)
    growth = 1 + shapes.resistance_growth * (1 - soh)
    ageing = {name: soh if name == "capacity" else growth if name[0] == "r" else 1.0 for name in CIRCUIT}
    return deviation(draw, {name: times(ageing[name], drift.get(name, 1.0)) for name in CIRCUIT})


def deviation(draw: Draw, changes: Draw) -> Deviation:
    """The drawn errors of the cell, with further multipliers on its circuit."""
    scale = {name: times(draw.get(f"{name}_scale", 1.0), changes.get(name, 1.0)) for name in CIRCUIT}
    return Deviation(
        r0=scale["r0"],
        r=tuple(scale[f"r{j + 1}"] for j in range(MAX_RC_PAIRS)),
        c=tuple(scale[f"c{j + 1}"] for j in range(MAX_RC_PAIRS)),
        capacity=scale["capacity"],
        efficiency=draw.get("efficiency_scale", 1.0),
        hysteresis=draw.get("hysteresis_scale", 1.0),
        hysteresis_rate=draw.get("hysteresis_rate_scale", 1.0),
        ocv_offset_v=draw.get("ocv_offset_v", 0.0),
        ocv_tilt_v=draw.get("ocv_tilt_v", 0.0),
        ocv_shape_v=draw.get("ocv_shape_v", 0.0),
    )
