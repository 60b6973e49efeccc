"""A sweep's summary: one row of statistics for each estimator, and for each situation if there are several."""

import itertools
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from socmc.array_types import JsonObject
from socmc.errors import InputError
from socmc.results import statistics
from socmc.results.counting import Tallies
from socmc.results.folder import RunFolder
from socmc.results.groups import KEYS, RowGroup, in_groups
from socmc.results.memory import Run, task_of
from socmc.results.percentiles import SecondLook
from socmc.results.reader import Results
from socmc.results.statistics import ERROR, HALTS, PERCENTILES
from socmc.support.background import one_ahead

SummaryRow = Mapping[Hashable, Any]
"""One estimator's row of a summary. Its columns hold text, counts and floats."""

SEARCHED_COUNTS = ("scenarios", "failed", "diverged", "lost_and_sure")
"""After a search around the worst scenarios, the summary has each of these again, with the suffix `_in_search`."""


def summary_of(run: Run) -> pd.DataFrame:
    """The summary of the results stored so far, holding one part in memory at a time."""
    check_has_scenarios(run)
    study = run.info()["study"]
    if "situations" not in study:
        rows = _summary_rows(run.results(), study)
        return pd.DataFrame([rows[RowGroup(None, label)] for label in study["estimators"]])
    names = [situation["name"] for situation in study["situations"]]
    of_one = study | {"scenarios": max(study["scenarios"] // len(names), 1)}
    rows, searched = _summary_rows(run.results(), of_one), {}
    if run.has_table("search") and len(search := run.read_table("search")):
        searched = _summary_rows(Results([pa.Table.from_pandas(search, preserve_index=False)]), of_one)
    groups = itertools.starmap(RowGroup, itertools.product(names, study["estimators"]))
    return pd.DataFrame(
        {"situation": group.situation} | rows[group] | _with_search(rows[group], searched.get(group, {}))
        for group in groups
        if group in rows  # An unfinished run may not have come to a situation.
    )


def check_has_scenarios(run: Run) -> None:
    if task := task_of(run):
        raise InputError(f"{run.path} is from task={task}. Only a sweep or a replay has a summary and pairs.")


def _summary_rows(results: Results, study: JsonObject) -> dict[RowGroup, JsonObject]:
    tallies = results.tallies(statistics.summary_counting(study))
    found = _quantiles(results, tallies)
    return {
        group: statistics.summary_row(group.estimator, tally, found[group], study) for group, tally in tallies.items()
    }


def _quantiles(results: Results, tallies: Tallies) -> dict[RowGroup, dict[str, list[float]]]:
    """The exact quantiles of each column that has a histogram. This reads those columns alone."""
    looks = {
        group: {
            column: SecondLook(histogram, statistics.levels_of(column))
            for column, histogram in tally.histograms.items()
            if statistics.has_percentiles(tally, column)
        }
        for group, tally in tallies.items()
    }
    columns = {column for of_group in looks.values() for column in of_group}
    for table in one_ahead(results.tables([*KEYS, *statistics.CHOOSE_RANKED_ROWS, *columns])):
        for group, rows in in_groups(table).items():
            for column, look in looks[group].items():
                look.keep(statistics.ranked_values(rows, column))
    return {group: {column: look.quantiles() for column, look in looks[group].items()} for group in looks}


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
    return run.read_table("summary") if has_true_summary(run) else summary_of(run)


def has_true_summary(run: Run) -> bool:
    if not (isinstance(run, RunFolder) and run.is_as_written("summary.parquet")):
        return False
    stored = sum(part.stop - part.start for part in run.parts().usable)
    # Users delete the rows of a large run to save space.
    return stored in (over_all_situations(run.read_table("summary"))["scenarios"].min(), 0)


def scores(rows: pd.DataFrame, column: str) -> np.ndarray:
    """The values of `column`, infinite where the scenario failed or the value is null."""
    values = rows[column].to_numpy(na_value=np.nan)
    return np.where((rows["status"] == "ok").to_numpy() & ~np.isnan(values), values, np.inf)
