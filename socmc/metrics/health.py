"""How far a filter's estimates of capacity and resistance are from the truth."""

from socmc.algebra import times
from socmc.array_types import Scalar
from socmc.cell.curves import over_soc
from socmc.estimators.base import Estimate
from socmc.plant.build import first_temperature_c
from socmc.plant.setup import PlantSetup
from socmc.scenarios.deviation import true_deviation
from socmc.scenarios.factors import Draw
from socmc.sensors.signals import Signals

HEALTH_COLUMNS = {"capacity_ah": "capacity_error", "r0_ohm": "r0_error"}
"""The result column that scores each of an estimate's parameters."""


def health_errors(plant: PlantSetup, draw: Draw, signals: Signals, estimate: Estimate) -> dict[str, Scalar]:
    """The estimate over the truth, less 1, by result column."""
    estimated = estimate.parameters or {}
    if not estimated.keys() & HEALTH_COLUMNS:
        return {}
    truth = _true_parameters(plant, draw, signals)
    return {HEALTH_COLUMNS[name]: estimated[name] / true - 1 for name, true in truth.items() if name in estimated}


def _true_parameters(plant: PlantSetup, draw: Draw, signals: Signals) -> dict[str, Scalar]:
    """For a log, only the capacity is known: it is the one that the reference SOC goes by."""
    cell = plant.cell
    if plant.recording:
        return {"capacity_ah": cell.capacity_ah}
    deviation = true_deviation(draw, plant.shapes, signals.drift or {})
    true_c = first_temperature_c(plant, draw) if signals.temperature_c is None else signals.temperature_c
    r0_ohm = over_soc(cell.r0_ohm, true_c)(signals.soc_true)
    return {"capacity_ah": times(cell.capacity_ah, deviation.capacity), "r0_ohm": times(r0_ohm, deviation.r0)}
