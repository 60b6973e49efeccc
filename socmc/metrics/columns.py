"""From the totals of many scenarios, in NumPy, to the result columns. NaN stands for null."""

from typing import Any, NamedTuple

import numpy as np

from socmc.array_types import Columns
from socmc.engine.timeline import deadline_sample
from socmc.metrics.health import ERRORS
from socmc.metrics.totals import CRASHED, TIMED_OUT, Totals, is_finite, is_sound
from socmc.plant.sequencing.sequenced_plant import life_columns
from socmc.study import Study


class _Settling(NamedTuple):
    """In sampling periods."""

    converged_samples: Any
    is_settled: Any
    settled_at: Any


def columns(study: Study, totals: Totals) -> Columns:
    ok, marks, settling = is_sound(totals), totals.marks, _settling(totals, study.band)
    n = marks.samples
    with np.errstate(all="ignore"):
        metrics = _metrics(totals, settling, study.period_s)
    if study.pack:
        metrics["max_cell_error"] = np.maximum(*marks.cell_errors) if marks.cell_errors else n * np.nan
    found = {
        "status": _statuses(totals),
        **{name: np.where(ok, values, np.nan) for name, values in metrics.items()},
        "duration_s": n.astype(float) * study.period_s,
        "passed": ok & settling.is_settled & (marks.last_outside < deadline_sample(study)),
    }
    if study.limits:  # The parts of a run that began without a guard lack it too.
        found["set_aside"] = n * np.nan if marks.set_aside is None else marks.set_aside
    if marks.fault_end is not None:
        found["faulted"] = marks.fault_end >= 0
    return found | (life_columns(totals.diary, study.period_s) if totals.diary else {})


def _settling(totals: Totals, band: float) -> _Settling:
    marks, n = totals.marks, totals.marks.samples
    if marks.paced:
        is_inside = abs(marks.error) <= marks.error.dtype.type(band)
        return _Settling(marks.paced.converged, is_inside, marks.paced.back_inside.astype(float))
    return _Settling(n - marks.first_inside, marks.last_outside < n - 1, marks.last_outside.astype(float) + 1)


def _metrics(totals: Totals, settling: _Settling, period_s: float) -> Columns:
    sums, marks, final = totals.sums, totals.marks, totals.marks.error
    n, converged = marks.samples, settling.converged_samples > 0
    null, settling_s = n * np.nan, np.where(settling.is_settled, settling.settled_at * period_s, np.nan)
    fault_end = null if marks.fault_end is None else np.where(marks.fault_end < 0, np.nan, marks.fault_end)
    first_inside = np.where(settling.converged_samples < n, marks.first_inside, 0)  # Also if it begins asleep.
    return {
        "rmse": np.sqrt(sums.squared / n),
        "mae": sums.absolute / n,
        "max_abs_error": marks.worst,
        "final_error": final,
        "iae": sums.absolute * period_s,
        "ise": sums.squared * period_s,
        "convergence_time_s": np.where(converged, first_inside.astype(float) * period_s, np.nan),
        "settling_time_s": settling_s,
        "rmse_converged": np.where(converged, np.sqrt(sums.squared_converged / settling.converged_samples), np.nan),
        "max_abs_error_converged": np.where(converged, marks.worst_converged, np.nan),
        # A run that ends before the deadline is judged on its last sample.
        "max_abs_error_after_deadline": np.maximum(marks.worst_late, abs(final)),
        "voltage_rmse_v": np.sqrt(sums.squared_residual / (n if marks.voltages is None else marks.voltages)),
        "within_3_sigma": null if marks.within_3_sigma is None else marks.within_3_sigma / n,
        "max_jump": marks.jump,
        "recovery_time_s": np.maximum(settling_s - fault_end.astype(float) * period_s, 0),
        **{name: (marks.health or {}).get(name, null) for name in ERRORS.values()},
    }


def _statuses(totals: Totals) -> np.ndarray:
    halted = 0 if totals.halted is None else totals.halted
    cases = {
        "ok": is_sound(totals),
        "crashed": halted == CRASHED,
        "timed_out": halted == TIMED_OUT,
        "invalid_covariance": is_finite(totals),
    }
    return np.select(list(cases.values()), list(cases), "diverged")
