"""One row of statistics for each estimator, and for each situation if there are several.

A failed scenario counts as an infinite error and is never dropped.
"""

import itertools
import math
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from socmc.array_types import JsonObject
from socmc.errors import InputError
from socmc.results.folder import RunFolder
from socmc.results.memory import Run, task_of
from socmc.results.percentiles import TwoPasses
from socmc.results.reader import Results

SummaryRow = Mapping[Hashable, Any]
"""One estimator's row of a summary. Its columns hold text, counts and floats."""

ERROR = "max_abs_error_after_deadline"
"""The results column that decides whether a scenario passes."""

_LEVELS = {"median": 0.5, "p95": 0.95, "p99": 0.99, "worst": 1.0}
_STATISTICS = {ERROR: list(_LEVELS), "rmse": list(_LEVELS), "convergence_time_s": ["median", "p95"]}
HEALTH = ("capacity_error", "r0_error")
_FURTHER = {
    "max_jump": ["median", "p99", "worst"],
    "max_cell_error": list(_LEVELS),
    "recovery_time_s": ["median", "p95", "worst"],
    **{column: ["median", "worst"] for column in HEALTH},
}
"""The statistics of the columns that earlier runs lack, and that only some scenarios or estimators have."""
PERCENTILES = tuple(f"{name}_{column}" for column, names in (_STATISTICS | _FURTHER).items() for name in names)
"""The summary's columns of errors and times."""
HALTS = {"crashed": "crashed", "timed_out": "timed out"}
"""Each status, in words. The summary has a count of this name, and `first_<status>`."""
Z_95 = 1.959963984540054
LOST_BANDS = 2
"""A scenario is lost and sure if its error is beyond so many bands, and beyond three of its own sigmas, at one time."""
SEARCHED_COUNTS = ("scenarios", "failed", "diverged", "lost_and_sure")
"""After a search around the worst scenarios, the summary has each of these again, with the suffix `_in_search`."""


def summary_of(run: Run) -> pd.DataFrame:
    """The summary of the results stored so far, holding one part in memory at a time."""
    if task := task_of(run):
        raise InputError(f"{run.path} is from task={task}. Only a sweep or a replay has a summary.")
    study, results = run.info()["study"], run.results()
    if "situations" not in study:
        return pd.DataFrame([_summarize_one(results, label, study) for label in study["estimators"]])
    searched = None
    if run.has_table("search"):
        searched = Results([pa.Table.from_pandas(run.read_table("search"), preserve_index=False)])
    names = [situation["name"] for situation in study["situations"]]
    of_one = study | {"scenarios": max(study["scenarios"] // len(names), 1)}
    rows = []
    for name, label in itertools.product(names, study["estimators"]):
        if row := _summarize_one(results.in_situation(name), label, of_one):
            found = _summarize_one(searched.in_situation(name), label, of_one) if searched else {}
            rows.append({"situation": name} | row | _with_search(row, found))
    return pd.DataFrame(rows)


def _with_search(row: JsonObject, found: JsonObject) -> JsonObject:
    """A search chooses its scenarios. So it counts for the worst values, but for no rate and no other percentile."""
    if not found:
        return {}
    counts = {f"{name}_in_search": found[name] for name in SEARCHED_COUNTS if name in found}
    worst = {name: np.fmax(row[name], found[name]) for name in PERCENTILES if name.startswith("worst_") and name in row}
    return counts | worst


def with_search_counted(summary: pd.DataFrame) -> pd.DataFrame:
    """The summary in which the scenarios that failed, diverged or were lost include those that a search found."""
    names = [name for name in SEARCHED_COUNTS[1:] if f"{name}_in_search" in summary]
    return summary.assign(**{name: summary[name] + summary[f"{name}_in_search"] for name in names})


def over_all_situations(summary: pd.DataFrame) -> pd.DataFrame:
    """A row for each estimator, with its counts and its worst values. A summary without situations stays as it is."""
    if "situation" not in summary:
        return summary
    by_label = summary.groupby("estimator", sort=False)
    ways = dict.fromkeys(("scenarios", "diverged", "cut_off", "failed", "set_aside", *HALTS), "sum")
    ways |= {name: "max" for name in PERCENTILES if name.startswith("worst_")}
    ways |= {"median_rmse": "min", "within_3_sigma": "mean", **{f"first_{status}": "max" for status in HALTS}}
    pooled = by_label.agg({name: way for name, way in ways.items() if name in summary}).reset_index()
    return pooled.assign(worst_scenario=summary["worst_scenario"][by_label[f"worst_{ERROR}"].idxmax()].to_numpy())


def stored_summary(run: Run) -> pd.DataFrame:
    """The summary that the run ended with, if that is still true of its results. Otherwise it is worked out anew."""
    if isinstance(run, RunFolder) and run.is_as_written("summary.parquet"):
        summary = run.read_table("summary")
        stored = sum(part.stop - part.start for part in run.parts().usable)
        # Users delete the rows of a large run to save space.
        if stored in (over_all_situations(summary)["scenarios"].min(), 0):
            return summary
    return summary_of(run)


def scores(rows: pd.DataFrame, column: str) -> np.ndarray:
    """The values of `column`, infinite where the scenario failed or the value is null."""
    values = rows[column].to_numpy(na_value=np.nan)
    return np.where((rows["status"] == "ok").to_numpy() & ~np.isnan(values), values, np.inf)


def wilson_interval(passes: int, count: int) -> tuple[float, float]:
    """The 95% Wilson score interval of a proportion.

    If the rarer outcome was seen only a few times, Wilson's interval is too sure that it is not rarer still. That end
    is then the exact one-sided 95% bound.
    """
    few = 9  # With more, Wilson's own end is wrong in at most 5% of runs. With one, it is wrong in up to 16%.
    centre = (passes + Z_95**2 / 2) / (count + Z_95**2)
    half = Z_95 * math.sqrt(passes * (count - passes) / count + Z_95**2 / 4) / (count + Z_95**2)
    low = centre - half if passes else 0.0
    high = centre + half if passes < count else 1.0
    rarer = min(passes, count - passes)
    if 0 < rarer <= few:
        from scipy import special  # Slow to import.

        least_rate = float(special.betaincinv(rarer, count - rarer + 1, 0.05))
        if rarer == passes:
            low = min(low, least_rate)
        if rarer == count - passes:
            high = max(high, 1 - least_rate)
    return low, high


class _Percentiles:
    """One estimator's percentiles, by `TwoPasses`. A column that none of its scenarios has gives NaN."""

    def __init__(self, stored: list[str]) -> None:
        self._names = _STATISTICS | {column: names for column, names in _FURTHER.items() if column in stored}
        self._ranked = {column: TwoPasses([_LEVELS[name] for name in names]) for column, names in self._names.items()}
        self._faulted = [name for name in ("faulted", "fault_outlasts_run") if name in stored]
        self._found = set(_STATISTICS)
        self.columns = ["status", *self._faulted, *self._names]

    def _values(self, rows: pd.DataFrame, column: str) -> np.ndarray:
        """A recovery counts only where the fault has acted and ended, and an error of a parameter by its size."""
        if column == "recovery_time_s":
            return (
                scores(rows[rows["faulted"] > rows.get("fault_outlasts_run", False)], column)
                if self._faulted
                else np.empty(0)
            )
        return abs(scores(rows, column))

    def count(self, rows: pd.DataFrame) -> None:
        for column, ranked in self._ranked.items():
            values = self._values(rows, column)
            ranked.count(values)
            if rows[column].notna().any() if column in (*HEALTH, "max_cell_error") else len(values):
                self._found.add(column)

    def keep(self, rows: pd.DataFrame) -> None:
        for column in self._found:
            self._ranked[column].keep(self._values(rows, column))

    def found(self) -> dict[str, float]:
        row: dict[str, float] = {}
        for column, names in self._names.items():
            values = self._ranked[column].quantiles() if column in self._found else [math.nan] * len(names)
            row |= zip([f"{name}_{column}" for name in names], values)
        return row


def _cut_off(rows: pd.DataFrame, study: JsonObject) -> int:
    if study.get("replay"):  # A replay is shorter only because it joined late.
        return 0
    if "cut_off_step" in rows:
        return int((rows["cut_off_step"] > 0).sum())
    return int((rows["duration_s"] < study["duration_s"] - 0.5 * study["dt_s"]).sum())


def _summarize_one(results: Results, label: str, study: JsonObject) -> JsonObject:
    """It is empty if there are no rows, as in a situation that an unfinished run has not come to."""
    count = passes = diverged = cut_off = covered_count = 0
    covered, worst_error, worst_scenario = 0.0, -math.inf, -1
    percentiles = _Percentiles(results.columns)
    length = "cut_off_step" if "cut_off_step" in results.columns else "duration_s"
    for rows in results.batches(label, ["scenario", "passed", "within_3_sigma", length, *percentiles.columns]):
        percentiles.count(rows)
        count += len(rows)
        passes += int(rows["passed"].sum())
        diverged += int((rows["status"] != "ok").sum())
        cut_off += _cut_off(rows, study)
        covered += float(rows["within_3_sigma"].astype(float).sum())
        covered_count += int(rows["within_3_sigma"].count())
        errors = scores(rows, ERROR)
        if errors.max() > worst_error:
            worst_error, worst_scenario = errors.max(), int(rows["scenario"].iloc[errors.argmax()])

    if not count:
        return {}
    row = {"estimator": label, "scenarios": count, "planned": study["scenarios"], "diverged": diverged}
    row |= {"cut_off": cut_off, "failed": count - passes, "pass_rate": passes / count}
    # Without a random draw there is no population for an interval to be about.
    interval = wilson_interval(passes, count) if study.get("random", True) else (math.nan, math.nan)
    row["pass_low"], row["pass_high"] = interval
    for rows in results.batches(label, percentiles.columns):
        percentiles.keep(rows)
    row |= percentiles.found()
    row["within_3_sigma"] = covered / covered_count if covered_count else math.nan
    row["worst_scenario"] = worst_scenario
    if "set_aside" in results.columns:
        row["set_aside"] = sum(int((rows["set_aside"] > 0).sum()) for rows in results.batches(label, ["set_aside"]))
    if "fault_outlasts_run" in results.columns:
        outlasting = (rows["fault_outlasts_run"].sum() for rows in results.batches(label, ["fault_outlasts_run"]))
        row["fault_outlasts_run"] = int(sum(outlasting))
    if "max_error_beyond_3_sigma" in results.columns:
        lost = (
            is_lost_and_sure(rows, study["band"]).sum() for rows in results.batches(label, ["max_error_beyond_3_sigma"])
        )
        row["lost_and_sure"] = int(sum(lost)) if covered_count else math.nan
    return row | (_halts(results, label) if study.get("foreign") else {})


def is_lost_and_sure(rows: pd.DataFrame, band: float) -> np.ndarray:
    return rows["max_error_beyond_3_sigma"].to_numpy(float, na_value=np.nan) > LOST_BANDS * band


def _halts(results: Results, label: str) -> dict[str, int]:
    """How many scenarios have each status of a halt, and the first of them or -1."""
    counts, firsts = dict.fromkeys(HALTS, 0), dict.fromkeys(HALTS, -1)
    for rows in results.batches(label, ["scenario", "status"]):
        for status in HALTS:
            found = rows["scenario"][rows["status"] == status]
            if len(found) and not counts[status]:
                firsts[status] = int(found.iloc[0])
            counts[status] += len(found)
    return counts | {f"first_{status}": first for status, first in firsts.items()}
