"""From the totals of many scenarios, in NumPy, to the result columns. NaN stands for null."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from socmc.array_types import Columns
from socmc.metrics.health import HEALTH_COLUMNS
from socmc.metrics.totals import (
    CRASHED,
    TIMED_OUT,
    Counters,
    FailureCounters,
    PassRule,
    Totals,
    is_finite,
    is_ok,
    late_samples,
)
from socmc.plant.reach import reach_columns
from socmc.plant.sequencing.sequenced_plant import status_columns

STATUSES = ("ok", "crashed", "timed_out", "invalid_covariance", "diverged")
OK = STATUSES.index("ok")


@dataclass(frozen=True, kw_only=True)
class Scoring:
    """How a study's scenarios are scored."""

    rule: PassRule
    deadline_s: float
    period_s: float
    is_pack: bool
    has_guard: bool


class _Settling(NamedTuple):
    converged_samples: np.ndarray
    """The count of samples from the first inside the band on."""
    is_settled: np.ndarray
    """Whether the last sample is inside the band."""
    settled_at: np.ndarray
    """The time from which the error stays there, in sampling periods."""


def result_columns(scoring: Scoring, totals: Totals) -> Columns:
    columns = numeric_columns(scoring, totals)
    return columns | {"status": np.array(STATUSES)[columns["status"]]}


def numeric_columns(scoring: Scoring, totals: Totals) -> Columns:
    """Here `status` is an index in `STATUSES`, since text is slow to make and to compare."""
    counters = totals.counters
    ok = is_ok(totals)
    null = counters.samples * np.nan
    settling = _settling(counters, scoring.rule.band)
    with np.errstate(all="ignore"):
        metrics = _metrics(totals, settling, scoring)
    if scoring.is_pack:
        metrics["max_cell_error"] = np.maximum(*counters.cell_errors) if counters.cell_errors else null
    if counters.failure:
        metrics |= _failure_columns(counters.failure, scoring.period_s)
    if not ok.all():
        metrics = {name: np.where(ok, values, np.nan) for name, values in metrics.items()}
    columns = {
        "status": _statuses(totals),
        **metrics,
        "duration_s": counters.samples.astype(float) * scoring.period_s,
        "passed": ok & settling.is_settled & (counters.last_outside < scoring.rule.deadline),
    }
    if scoring.has_guard:  # A run that began without a guard goes on without this column.
        columns["set_aside"] = null if counters.set_aside is None else counters.set_aside
    if counters.fault_end is not None:
        columns["faulted"] = counters.fault_end >= 0
    if totals.status:
        columns |= status_columns(totals.status, scoring.period_s)
    if totals.reach:
        columns |= reach_columns(totals.reach, scoring.period_s)
    if counters.fault_end is not None:
        columns["fault_outlasts_run"] = (
            counters.fault_end * scoring.period_s > columns["duration_s"] - scoring.period_s / 2
        )
        columns["recovery_time_s"][columns["fault_outlasts_run"]] = np.nan
    return columns


def _failure_columns(failure: FailureCounters, period_s: float) -> Columns:
    has_failed = np.isfinite(failure.first)
    beyond = failure.worst_beyond_3_sigma
    return {
        "first_failure_s": np.where(has_failed, failure.first.astype(float) * period_s, np.nan),
        "first_failure_soc": np.where(has_failed, failure.first_soc, np.nan),
        "max_error_beyond_3_sigma": failure.first_soc * np.nan if beyond is None else beyond,
    }


def _settling(counters: Counters, band: float) -> _Settling:
    if own_clock := counters.own_clock:
        is_inside = abs(counters.last_error) <= counters.last_error.dtype.type(band)
        return _Settling(own_clock.converged, is_inside, own_clock.back_inside.astype(float))
    is_inside = counters.last_outside < counters.samples - 1
    return _Settling(counters.samples - counters.first_inside, is_inside, counters.last_outside.astype(float) + 1)


def _metrics(totals: Totals, settling: _Settling, scoring: Scoring) -> Columns:
    """The columns that are null where the estimator has failed."""
    sums, counters, period_s = totals.sums, totals.counters, scoring.period_s
    n = counters.samples
    late = late_samples(counters, scoring.rule)
    null = n * np.nan
    converged = settling.converged_samples > 0
    settling_s = np.where(settling.is_settled, settling.settled_at * period_s, np.nan)
    fault_end = null if counters.fault_end is None else np.where(counters.fault_end < 0, np.nan, counters.fault_end)
    # A scenario that is inside at its first sample has converged at time 0, even if it began with a sleep.
    first_inside = np.where(settling.converged_samples < n, counters.first_inside, 0)
    return {
        "rmse": np.sqrt(sums.squared / n),
        "mae": sums.absolute / n,
        "max_abs_error": counters.worst,
        "final_error": counters.last_error,
        "iae": sums.absolute * period_s,
        "ise": sums.squared * period_s,
        "convergence_time_s": np.where(converged, first_inside.astype(float) * period_s, np.nan),
        "settling_time_s": settling_s,
        "rmse_converged": np.where(converged, np.sqrt(sums.squared_converged / settling.converged_samples), np.nan),
        "max_abs_error_converged": np.where(converged, counters.worst_converged, np.nan),
        # A run that ends before the deadline is judged on its last sample.
        "max_abs_error_after_deadline": np.maximum(counters.worst_late, abs(counters.last_error)),
        "rmse_after_deadline": np.where(late > 0, np.sqrt(sums.squared_late / late), abs(counters.last_error)),
        "jitter": np.where(late > 0, np.sqrt(sums.squared_change_late / late), np.nan),
        "voltage_rmse_v": np.sqrt(sums.squared_residual / (n if counters.voltages is None else counters.voltages)),
        "within_3_sigma": null if counters.within_3_sigma is None else counters.within_3_sigma / n,
        "max_jump": counters.largest_jump,
        "recovery_time_s": np.maximum(settling_s - fault_end.astype(float) * period_s, 0),
        **{name: (counters.health or {}).get(name, null) for name in HEALTH_COLUMNS.values()},
    }


def _statuses(totals: Totals) -> np.ndarray:
    halted = 0 if totals.halted is None else totals.halted
    cases = {
        "ok": is_ok(totals),
        "crashed": halted == CRASHED,
        "timed_out": halted == TIMED_OUT,
        "invalid_covariance": is_finite(totals),
    }
    codes = np.full(len(totals.counters.samples), STATUSES.index("diverged"), np.int8)
    for status, flags in reversed(cases.items()):  # The first case that applies is written last.
        codes[flags] = STATUSES.index(status)
    return codes
