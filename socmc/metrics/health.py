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


def true_capacity_ah(plant: PlantSetup, draw: Draw, signals: Signals) -> Scalar:
    """For a log, it is the capacity that the reference SOC goes by. In a pack, the cells scatter about it."""
    if plant.recording:
        return plant.cell.capacity_ah
    return times(plant.cell.capacity_ah, true_deviation(draw, plant.shapes, signals.drift or {}).capacity)


def _true_parameters(plant: PlantSetup, draw: Draw, signals: Signals) -> dict[str, Scalar]:
    """A log has no true resistance."""
    capacity = {"capacity_ah": true_capacity_ah(plant, draw, signals)}
    if plant.recording:
        return capacity
    deviation = true_deviation(draw, plant.shapes, signals.drift or {})
    true_c = first_temperature_c(plant, draw) if signals.temperature_c is None else signals.temperature_c
    r0_ohm = over_soc(plant.cell.r0_ohm, true_c)(signals.soc_true)
    return capacity | {"r0_ohm": times(r0_ohm, deviation.r0)}
