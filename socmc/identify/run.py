"""The whole fit, from files to a fitted cell."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import count
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd

from socmc.array_types import Json, JsonObject
from socmc.cell.curves import over_soc
from socmc.cell.file import cell_to_yaml
from socmc.cell.spec import ON_BMS_SCALE, Cell
from socmc.engine.devices import on_the_host
from socmc.errors import check_count, check_number, check_type
from socmc.identify.datasheet.run import fit_datasheet
from socmc.identify.fitting.selection import STAGES, CandidateFit, ModelSelection
from socmc.identify.inputs.excitation import notes_on_charging
from socmc.identify.inputs.reader import FitInputs, read_inputs
from socmc.identify.inputs.samples import FitSamples, joined, with_thinned_rests
from socmc.identify.model.priors import kind_of
from socmc.identify.model.structure import near_typical_temperature
from socmc.identify.ocv.temperature_shift import shift_at, with_added_shift
from socmc.identify.results.cell import finished_cell
from socmc.identify.results.further_tests import ranked_tests
from socmc.identify.results.poor_fit import missed_validation_caveats, poor_fit_caveats
from socmc.identify.results.uncertainty import parameter_table
from socmc.identify.results.voltage_errors import predicted_logs, voltage_errors
from socmc.identify.settings import Identification
from socmc.report.destination import Destination, Out, Progress, silent, writes_in_out
from socmc.support.caveat import Caveat, Code, stored_caveats
from socmc.support.provenance import file_hashes


class _Fit(NamedTuple):
    cell: Cell
    """The fitted cell."""
    errors: pd.DataFrame
    """The voltage errors, with one row for each log.

    The columns are `log`, `role` (fit or validation), `rmse_v`, `max_abs_error_v` and `mean_error_v`. A fitted log also
    has `cv_rmse_v` and `cv_max_abs_error_v`. Those two are cross-validated: each sample's error comes from a fit that
    left that sample out.
    """
    parameters: pd.DataFrame
    """The parameters, with one row for each parameter and knot.

    A row has the `value`, its `relative_std`, and whether the data have `determined` it.
    """
    notes: list[str]
    """What the fit found in its inputs. If the fit is poor, the reasons follow, and `cell.poor_fit` has them too."""


class Fit(_Fit):
    """The result of `fit_cell`. It is a named tuple, which a notebook can display."""


@writes_in_out
@on_the_host()
def fit_cell(
    settings: Identification,
    out: Out = None,
    *,
    dt_s: float = 1.0,
    seed: int = 0,
    progress: Progress = silent,
    record: Mapping[str, Json] | None = None,
) -> Fit:
    """Fit a cell's equivalent circuit to measured logs or to a datasheet's curves.

    The fit runs in float64 on the CPU. It has only a few long series of samples, and a GPU would need several launches
    for each sample.

    Args:
        settings: The files to fit, and the model to fit to them.
        out: The folder for `cell.yaml` and the report, as a path or a `RunFolder`. With None, nothing is written.
        dt_s: The time step of the fit, in seconds.
        seed: The seed of the search for a starting point.
        progress: A function that is called with how much of the work is done, and with how much there is in all.
        record: Further entries for `run.json`.

    Returns:
        The fitted cell, with its errors, its parameters and the fit's notes.
    """
    check_type("settings", settings, Identification)
    dt_s = check_number("dt_s", dt_s, above=0)
    seed = check_count("seed", seed, at_least=0, at_most=2**64 - 1)
    check_number("identify.max_tau_s", settings.max_tau_s, at_least=5 * dt_s)

    def reserved() -> Destination:
        sources = [*settings.ocv, *(entry.source for entry in (*settings.logs, *settings.validation))]
        sources += [curve.source for curve in settings.curves]
        files = file_hashes(file for source in sources for file in source.files)
        identity = {"identify": settings, "dt_s": dt_s, "seed": seed}
        return Destination(out, "identify", identity, files, record, progress, ["cell.yaml"])

    if not settings.logs:
        found = fit_datasheet(settings, dt_s)
        notes = found.summary["notes"] + found.summary["caveats"]
        result = Fit(found.cell, found.tables["errors"], found.tables["parameters"], notes)
        return reserved().publish(
            result, found.tables, {"cell.yaml": cell_to_yaml(found.cell)}, datasheet=found.summary
        )
    measured = read_inputs(settings, dt_s)
    return _fit_to_logs(settings, measured, reserved(), dt_s, seed, progress)


def _fit_to_logs(
    settings: Identification, measured: FitInputs, destination: Destination, dt_s: float, seed: int, progress: Progress
) -> Fit:
    inputs = _at_ocv_temperature(measured)
    stages, total = count(1), STAGES + 2

    def stage_done() -> None:
        progress(next(stages), total)

    progress(0, total)
    samples = joined([with_thinned_rests(log.samples) for log in inputs.fitted])
    with jax.enable_x64(True):
        fit = ModelSelection(settings, inputs, samples, dt_s, seed).best_fit(stage_done)
        cross_validated_v = fit.linear.refitted_residual_v(fit.problem, fit.prior) if settings.refine else None
        stage_done()
        inputs = _with_fitted_starts(measured, fit)
        residual_v = fit.linear.residual_v if cross_validated_v is None else cross_validated_v
        cell = _cell_of(settings, inputs, fit, residual_v, dt_s)
        parameters = parameter_table(fit)
        next_tests = ranked_tests(cell)
        on_fitted, on_validation = predicted_logs(cell, inputs)
        errors, traces = voltage_errors(on_fitted, on_validation, fit.problem.samples, cross_validated_v)
    progress(total, total)

    caveats = poor_fit_caveats(on_fitted, inputs.ocv)
    cell = replace(cell, poor_fit=" ".join(caveat.text for caveat in caveats) or None)
    caveats += missed_validation_caveats(on_validation, inputs.ocv)
    if any(entry.source.soc_column is not None for entry in settings.logs):
        cell = replace(cell, assumed=(ON_BMS_SCALE,))
        caveats.append(Caveat(Code.ASSUMED, "log.soc_column", ON_BMS_SCALE))
    tables = {
        "errors": errors,
        "parameters": parameters,
        "residuals": traces,
        "next_tests": next_tests,
        "ocv": _ocv_points(inputs, cell),
    }
    notes = inputs.notes + notes_on_charging(inputs.fitted)
    result = Fit(cell, errors, parameters, notes + [caveat.text for caveat in caveats])
    summary = _summary(cell, fit, notes) | stored_caveats(caveats)
    return destination.publish(result, tables, {"cell.yaml": cell_to_yaml(cell)}, fit=summary)


def _at_ocv_temperature(inputs: FitInputs) -> FitInputs:
    """Take the shift that the slow tests measured out of the fitted logs' voltages. The cell gets it after the fit."""
    if (shift_v := inputs.ocv.shift_v) is None:
        return inputs

    def unshifted(samples: FitSamples) -> FitSamples:
        return samples._replace(
            voltage_v=samples.voltage_v - shift_at(shift_v, samples.soc, samples.assumed_temperature_c)
        )

    return inputs._replace(fitted=[log._replace(samples=unshifted(log.samples)) for log in inputs.fitted])


def _cell_of(
    settings: Identification, inputs: FitInputs, fit: CandidateFit, residual_v: np.ndarray, dt_s: float
) -> Cell:
    covered = inputs if fit.problem.circuit.temperature_c else near_typical_temperature(inputs)
    cell = finished_cell(settings, covered, fit, residual_v, dt_s)
    return with_added_shift(cell, inputs.ocv.shift_v) if inputs.ocv.shift_v else cell


def _with_fitted_starts(inputs: FitInputs, fit: CandidateFit) -> FitInputs:
    """Apply the fit's corrections to the initial SOCs that were found from the voltage, and note those SOCs."""
    fitted = [
        log._replace(samples=log.samples._replace(soc=log.samples.soc + offset))
        for log, offset in zip(inputs.fitted, fit.free.start_soc)
    ]
    found = [log for log in (*fitted, *inputs.validation) if log.start.is_from_voltage]
    notes = [f"{log.name} starts at SOC {log.samples.soc[0]:.3f}, as found from its voltage." for log in found]
    return inputs._replace(fitted=fitted, notes=inputs.notes + notes)


def _ocv_points(inputs: FitInputs, cell: Cell) -> pd.DataFrame:
    curves = {**inputs.ocv.points, "fitted": tuple(vars(cell.ocv).values())}
    return pd.concat(pd.DataFrame({"kind": kind, "soc": z, "voltage_v": v}) for kind, (z, v) in curves.items())


def _summary(cell: Cell, fit: CandidateFit, notes: list[str]) -> JsonObject:
    """Return what the report needs in addition to the tables."""
    assert cell.coverage
    hysteresis = None
    if cell.hysteresis:
        hysteresis = over_soc(cell.hysteresis.magnitude_v, 0.0)(0.5), cell.hysteresis.rate_per_as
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
