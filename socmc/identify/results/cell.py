"""The chosen fit as a finished `Cell`: with few knots, and with what the fit does not know."""

from dataclasses import replace

import numpy as np

from socmc.cell.spec import FITTED_TO, Cell
from socmc.identify.fitting.selection import CandidateFit
from socmc.identify.inputs.reader import FitInputs
from socmc.identify.inputs.samples import joined
from socmc.identify.model.as_cell import circuit_as_cell
from socmc.identify.results.coverage import coverage_of
from socmc.identify.results.fewer_knots import with_fewer_knots
from socmc.identify.results.model_error import model_errors
from socmc.identify.results.uncertainty import factor_spreads
from socmc.identify.settings import Identification

_OCV_TOLERANCE = 0.3
"""Dropping knots from the OCV may change the voltage by this share of the residual. The residual then grows by 4%."""
_COARSEST_OCV_V = 0.0012
"""This is about a tenth of a point of SOC. An error of the OCV persists, so an estimator cannot average it out."""


def finished_cell(
    settings: Identification, inputs: FitInputs, fit: CandidateFit, residual_v: np.ndarray, dt_s: float
) -> Cell:
    """The model error comes from `residual_v`, which should be cross-validated."""
    problem = fit.problem
    has_voltage, cells = problem.has_voltage, problem.circuit.cells_in_series
    overpotential_v = problem.overpotential_v[has_voltage]
    spreads, correlation = factor_spreads(fit)
    at_rest, under_load = model_errors(residual_v[has_voltage], overpotential_v, dt_s, problem.circuit)
    tolerance_v = _OCV_TOLERANCE * fit.linear.weights.size_v[has_voltage]
    cell = circuit_as_cell(problem.circuit, fit.free, min(tolerance_v.min(), _COARSEST_OCV_V * cells))
    return replace(
        with_fewer_knots(cell),
        name=str(settings.name),
        source=str(settings.source or FITTED_TO + ", ".join(log.name for log in inputs.fitted)),
        fitted_on=tuple(dict.fromkeys(log.span for log in inputs.fitted)),
        cutoff_v=inputs.cutoff_v,
        uncertainty=tuple(spreads.items()),
        correlation=tuple(map(tuple, correlation.tolist())),
        model_error=at_rest,
        load_error=under_load,
        coverage=coverage_of(joined([log.samples for log in inputs.fitted])),
    )
