"""How far a filter's estimates of capacity and resistance are from the truth."""

from socmc.algebra import times
from socmc.array_types import Scalar
from socmc.cell.curves import over_soc
from socmc.estimators.base import Estimate
from socmc.plant.cell import first_temperature_c
from socmc.scenarios.deviation import true_deviation
from socmc.scenarios.factors import Draw
from socmc.sensors.signals import Instant
from socmc.study import Study

ERRORS = {"capacity_ah": "capacity_error", "r0_ohm": "r0_error"}
"""The column that scores each of an estimate's parameters."""


def health_errors(study: Study, draw: Draw, instant: Instant, estimate: Estimate) -> dict[str, Scalar]:
    """By column: the estimate over the truth, less 1."""
    estimated = estimate.parameters or {}
    if not estimated.keys() & ERRORS:
        return {}
    truth = _truth(study, draw, instant)
    return {ERRORS[name]: estimated[name] / true - 1 for name, true in truth.items() if name in estimated}


def _truth(study: Study, draw: Draw, instant: Instant) -> dict[str, Scalar]:
    """A log has only the capacity that its reference SOC goes by."""
    cell = study.cell
    if study.recording:
        return {"capacity_ah": cell.capacity_ah}
    off, true_c = true_deviation(draw, study.shapes, instant.drift or {}), instant.temperature_c
    if true_c is None:
        true_c = first_temperature_c(draw, study.logged_temperature_c)
    r0_ohm = over_soc(cell.r0_ohm, true_c)(instant.soc_true)
    return {"capacity_ah": times(cell.capacity_ah, off.capacity), "r0_ohm": times(r0_ohm, off.r0)}
