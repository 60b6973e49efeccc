"""From files to a fitted cell."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import count
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd

from socmc.cell.curves import over_soc
from socmc.cell.file import cell_to_yaml
from socmc.cell.spec import FITTED_TO, Cell
from socmc.errors import check_count, check_number, check_type
from socmc.identify import data, next_test, scores
from socmc.identify.as_cell import as_cell
from socmc.identify.choose import STAGES, Candidate, Chooser
from socmc.identify.inputs import Inputs, read_inputs
from socmc.identify.knots import with_fewer_knots
from socmc.identify.layout import temperature_knots
from socmc.identify.model_error import coverage_of, errors_of
from socmc.identify.priors import kind_of
from socmc.identify.settings import Identification
from socmc.identify.uncertainty import factor_spreads, parameter_table
from socmc.report.destination import Destination, Out, Progress, silent

_TABLE_TOLERANCE = 0.3
"""Dropping a table's knots may change the voltage by this share of the residual, which then grows by 4%."""
_COARSEST_OCV_V = 0.0012
"""About a tenth of a point of SOC. An error of the OCV lasts, so an estimator cannot average it out."""


class _Fit(NamedTuple):
    cell: Cell
    errors: pd.DataFrame
    """A row per log: `log`, `role` (fit or validation), `rmse_v`, `max_abs_error_v` and `mean_error_v`.

    A fitted log also has `cv_rmse_v` and `cv_max_abs_error_v`, from fits that did not see the samples scored.
    """
    parameters: pd.DataFrame
    """A row per parameter and knot, with its `value`, `relative_std` and whether it is `determined`."""
    notes: list[str]


class Fit(_Fit):
    """A named tuple that a notebook can show as its answer."""


def fit_cell(
    settings: Identification,
    out: Out = None,
    *,
    dt_s: float = 1.0,
    seed: int = 0,
    progress: Progress = silent,
    record: Mapping[str, Any] | None = None,
) -> Fit:
    """Fit a cell at steps of `dt_s`, in float64. With `out`, also write `cell.yaml` and the report there."""
    check_type("settings", settings, Identification)
    dt_s, seed = check_number("dt_s", dt_s, above=0), check_count("seed", seed, at_least=0)
    check_number("identify.max_tau_s", settings.max_tau_s, at_least=5 * dt_s)
    inputs = read_inputs(settings, dt_s)
    sources = (*settings.ocv, *(entry.source for entry in (*settings.logs, *settings.validation)))
    files = [file for source in sources for file in source.files]
    destination = Destination(
        out, "identify", {"identify": settings, "dt_s": dt_s, "seed": seed}, files, record, progress
    )
    stages, total = count(1), STAGES + 2

    def done() -> None:
        progress(next(stages), total)

    progress(0, total)
    thin = data.joined([data.thinned(log.samples) for log in inputs.fitted])
    tests = next_test.tests_on_offer(thin, inputs.equilibrium.capacity_ah, temperature_knots(settings, inputs))
    with jax.enable_x64(True):
        fit = Chooser(settings, inputs, data.joined([thin, *(test.samples for test in tests)]), dt_s, seed).choose(done)
        left_out_v = fit.linear.refitted(fit.problem, fit.prior) if settings.refine else fit.linear.residual_v
        done()
        inputs = _with_found_starts(inputs, fit)
        cell = _finished_cell(settings, inputs, fit, left_out_v, dt_s)
        parameters = parameter_table(fit)
        errors, traces = scores.compare(cell, inputs, fit.problem.samples, left_out_v if settings.refine else None)
        advice = next_test.rank(tests, fit, cell)
    progress(total, total)

    tables = {"errors": errors, "parameters": parameters, "residuals": traces, "next_tests": advice}
    tables["ocv"] = _ocv_points(inputs, cell)
    found, texts = Fit(cell, errors, parameters, inputs.notes), {"cell.yaml": cell_to_yaml(cell)}
    return destination.publish(found, tables, texts, fit=_described(cell, fit, inputs.notes))


def _with_found_starts(inputs: Inputs, fit: Candidate) -> Inputs:
    """With the fit's corrections to the starts that come from the voltage."""
    offsets = fit.free.start_soc
    fitted = [
        log._replace(samples=log.samples._replace(soc=log.samples.soc + z)) for log, z in zip(inputs.fitted, offsets)
    ]
    found = [log for log in (*fitted, *inputs.held_back) if log.start.found]
    notes = [f"{log.name} starts at SOC {log.samples.soc[0]:.3f}, as found from its voltage." for log in found]
    return inputs._replace(fitted=fitted, notes=inputs.notes + notes)


def _finished_cell(settings: Identification, inputs: Inputs, fit: Candidate, left_out_v: Any, dt_s: float) -> Cell:
    problem, circuit = fit.problem, fit.problem.circuit
    spreads, correlation = factor_spreads(fit)
    left_out_v, overpotential_v = left_out_v[problem.known], problem.overpotential_v[problem.known]
    at_rest, under_load = errors_of(left_out_v, overpotential_v, dt_s, len(inputs.fitted), circuit.cells_in_series)
    tolerance_v = _TABLE_TOLERANCE * fit.linear.weights.size_v[problem.known]
    cell = as_cell(circuit, fit.free, min(tolerance_v.min(), _COARSEST_OCV_V * circuit.cells_in_series))
    allowed = tolerance_v / np.maximum(abs(overpotential_v), tolerance_v)
    return replace(
        with_fewer_knots(cell, problem.samples.measured(), allowed),
        name=str(settings.name),
        source=str(settings.source or FITTED_TO + ", ".join(log.name for log in inputs.fitted)),
        cutoff_v=inputs.cutoff_v,
        uncertainty=tuple(spreads.items()),
        correlation=tuple(map(tuple, correlation.tolist())),
        model_error=at_rest,
        load_error=under_load,
        coverage=coverage_of(data.joined([log.samples for log in inputs.fitted]).measured()),
    )


def _ocv_points(inputs: Inputs, cell: Cell) -> pd.DataFrame:
    curves = {**inputs.equilibrium.points, "fitted": tuple(vars(cell.ocv).values())}
    return pd.concat(pd.DataFrame({"kind": kind, "soc": z, "voltage_v": v}) for kind, (z, v) in curves.items())


def _described(cell: Cell, fit: Candidate, notes: list[str]) -> dict[str, Any]:
    """What the report needs beside the tables."""
    assert cell.coverage
    hysteresis = cell.hysteresis and (over_soc(cell.hysteresis.magnitude_v, 0.0)(0.5), cell.hysteresis.rate_per_as)
    return {
        "name": cell.name,
        "capacity_ah": cell.capacity_ah,
        "charge_efficiency": cell.charge_efficiency,
        "hysteresis": hysteresis,
        "terms": list(dict.fromkeys(map(kind_of, fit.terms))),
        "scales": fit.scales,
        "unknowns": len(fit.prior.std),
        "spreads": dict(cell.uncertainty or ()),
        "model_error": cell.model_error,
        "load_error": cell.load_error,
        "soc_range": cell.coverage.soc,
        "current_range_a": cell.coverage.current_a,
        "temperature_range_c": cell.coverage.temperature_c,
        "tau_range_s": fit.problem.circuit.tau_range_s,
        "notes": notes,
    }
