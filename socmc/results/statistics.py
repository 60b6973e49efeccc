"""From one estimator's rows to their tally, and from a tally to a row of the summary.

A failed scenario counts as an infinite error and is never dropped. `study` is that entry of run.json.
"""

import math
from collections.abc import Mapping

import numpy as np

from socmc.array_types import Columns, JsonObject
from socmc.metrics.columns import OK, STATUSES
from socmc.results.counting import Counting
from socmc.results.intervals import wilson_interval
from socmc.results.percentiles import Histogram, quantiles
from socmc.results.tally import Tally

ERROR = "max_abs_error_after_deadline"
"""The results column that decides whether a scenario passes."""
HEALTH = ("capacity_error", "r0_error")
HALTS = {"crashed": "crashed", "timed_out": "timed out"}
"""Each status, in words. The summary has a count of this name, and `first_<status>`."""
LOST_BANDS = 2
"""A scenario is lost and sure if its error is beyond so many bands, and beyond three of its own sigmas, at one time."""

_LEVELS = {"median": 0.5, "p95": 0.95, "p99": 0.99, "worst": 1.0}
_PERCENTILES_OF = {
    ERROR: list(_LEVELS),
    "rmse": list(_LEVELS),
    "convergence_time_s": ["median", "p95"],
    "max_jump": ["median", "p99", "worst"],
    "max_cell_error": list(_LEVELS),
    "recovery_time_s": ["median", "p95", "worst"],
    **{column: ["median", "worst"] for column in HEALTH},
    "rmse_after_deadline": list(_LEVELS),
    "jitter": list(_LEVELS),
    "settling_time_s": list(_LEVELS),
}
"""A run has the percentiles of those columns that it has stored."""
PERCENTILES = tuple(f"{name}_{column}" for column, names in _PERCENTILES_OF.items() for name in names)
"""The summary's columns of errors and times."""
_OF_SOME_ESTIMATORS = (*HEALTH, "max_cell_error")
"""If such a column is null throughout, the estimator does not report it, and has not failed in it."""
CHOOSE_RANKED_ROWS = ("status", "faulted", "fault_outlasts_run")
"""`ranked_values` reads these columns too, if the run has them."""
COUNTED = (
    *CHOOSE_RANKED_ROWS, *_PERCENTILES_OF, "scenario", "passed", "within_3_sigma", "duration_s", "cut_off_step",
    "set_aside", "max_error_beyond_3_sigma",
)  # fmt: skip
"""All the columns that a summary can depend on."""


def levels_of(column: str) -> list[float]:
    return [_LEVELS[name] for name in _PERCENTILES_OF[column]]


def ranked_values(rows: Columns, column: str) -> np.ndarray:
    """The sizes of which percentiles are taken. They are infinite where the scenario failed or the value is null.

    A recovery counts only where the fault has acted and ended, and jitter only where the run reached the deadline.
    """
    values, is_ok = rows[column], rows["status"] == OK
    if column == "recovery_time_s":
        counts = rows["faulted"] > rows.get("fault_outlasts_run", False) if "faulted" in rows else slice(0)
        values, is_ok = values[counts], is_ok[counts]
    elif column == "jitter" and (ended_early := is_ok & np.isnan(values)).any():
        values, is_ok = values[~ended_early], is_ok[~ended_early]
    sizes = abs(values)
    if (is_unbounded := np.isnan(values) | ~is_ok).any():
        sizes[is_unbounded] = np.inf
    return sizes


def is_lost_and_sure(beyond_3_sigma: np.ndarray, band: float) -> np.ndarray:
    return beyond_3_sigma > LOST_BANDS * band


def summary_counting(study: JsonObject) -> Counting:
    """All that the summary needs, except for a second look at the columns that have percentiles."""

    def tally_of(rows: Columns) -> Tally:
        ranked = _all_ranked(rows)
        tally = _counts_of(rows, ranked, study)
        tally.histograms = {column: Histogram.of(values) for column, values in ranked.items()}
        return tally

    return Counting("summary 1", COUNTED, lambda groups: {group: tally_of(rows) for group, rows in groups.items()})


def _all_ranked(rows: Columns) -> Columns:
    return {column: ranked_values(rows, column) for column in _PERCENTILES_OF if column in rows}


def _counts_of(rows: Columns, ranked: Columns, study: JsonObject) -> Tally:
    tally = Tally()
    tally.sums["scenarios"] = len(rows["scenario"])
    tally.count("passed", rows["passed"])
    tally.count("diverged", rows["status"] != OK)
    tally.note_peak("error", ranked[ERROR], rows["scenario"])
    has_sigma = ~np.isnan(rows["within_3_sigma"])
    tally.count("has_sigma", has_sigma)
    tally.sums["within_3_sigma"] = rows["within_3_sigma"][has_sigma].sum(dtype=float).item()
    if not study.get("replay"):  # A replay is shorter only because it joined late.
        tally.count("cut_off", _is_cut_off(rows, study))
    if "set_aside" in rows:
        tally.count("set_aside", rows["set_aside"] > 0)
    if "fault_outlasts_run" in rows:
        tally.count("fault_outlasts_run", rows["fault_outlasts_run"])
    if "max_error_beyond_3_sigma" in rows:
        tally.count("lost_and_sure", is_lost_and_sure(rows["max_error_beyond_3_sigma"], study["band"]))
    for status in HALTS if study.get("foreign") else ():
        has_halted = rows["status"] == STATUSES.index(status)
        tally.count(status, has_halted)
        tally.note_peak(status, has_halted, rows["scenario"])
    for column, values in ranked.items():
        name = f"values of {column}"
        tally.sums[name] = (
            int(np.count_nonzero(~np.isnan(rows[column]))) if column in _OF_SOME_ESTIMATORS else len(values)
        )
    return tally


def _is_cut_off(rows: Columns, study: JsonObject) -> np.ndarray:
    if "cut_off_step" in rows:
        return rows["cut_off_step"] > 0
    return rows["duration_s"] < study["duration_s"] - 0.5 * study["dt_s"]


def has_percentiles(tally: Tally, column: str) -> bool:
    return tally.sums[f"values of {column}"] > 0


def summary_row(label: str, tally: Tally, found: Mapping[str, list[float]], study: JsonObject) -> JsonObject:
    """`found` has the quantiles of each column that `has_percentiles`."""
    sums = tally.sums
    count, passes = sums["scenarios"], sums["passed"]
    row = {"estimator": label, "scenarios": count, "planned": study["scenarios"], "diverged": sums["diverged"]}
    row |= {"cut_off": sums["cut_off"], "failed": count - passes, "pass_rate": passes / count}
    # Without a random draw there is no population for an interval to be about.
    interval = wilson_interval(passes, count) if study.get("random", True) else (math.nan, math.nan)
    row["pass_low"], row["pass_high"] = interval
    for column, names in _PERCENTILES_OF.items():
        if f"values of {column}" in sums:
            row |= zip([f"{name}_{column}" for name in names], found.get(column, [math.nan] * len(names)))
    row["within_3_sigma"] = sums["within_3_sigma"] / sums["has_sigma"] if sums["has_sigma"] else math.nan
    row["worst_scenario"] = int(tally.peaks["error"][1])
    row |= {name: sums[name] for name in ("set_aside", "fault_outlasts_run") if name in sums}
    if "lost_and_sure" in sums:
        row["lost_and_sure"] = sums["lost_and_sure"] if sums["has_sigma"] else math.nan
    if study.get("foreign"):
        row |= {status: sums[status] for status in HALTS}
        row |= {f"first_{status}": int(tally.peaks[status][1]) if sums[status] else -1 for status in HALTS}
    return row


def summary_row_in_memory(label: str, rows: Columns, study: JsonObject) -> JsonObject:
    """For an estimator whose rows are all at hand."""
    ranked = _all_ranked(rows)
    tally = _counts_of(rows, ranked, study)
    found = {
        name: quantiles(values, levels_of(name)) for name, values in ranked.items() if has_percentiles(tally, name)
    }
    return summary_row(label, tally, found, study)
