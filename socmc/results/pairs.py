"""The mean difference between each two estimators, scenario by scenario."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from socmc.array_types import Columns
from socmc.metrics.columns import OK
from socmc.metrics.totals import DIVERGED_ERROR
from socmc.results.counting import Counting, Tallies
from socmc.results.groups import RowGroup
from socmc.results.intervals import FEWEST_FOR_AN_INTERVAL, mean_interval
from socmc.results.statistics import ERROR
from socmc.results.tally import Moments, Tally, total

PAIRED_METRICS = (ERROR, "rmse", "rmse_after_deadline", "jitter", "passed")
ALL_SITUATIONS = "all"
_COLUMNS = {
    "estimator": str, "other": str, "metric": str, "difference": float, "low": float, "high": float, "scenarios": int,
}  # fmt: skip
_ONE_CHANGE_EACH_WAY = Moments.of(np.array([-1.0, 1.0]))
"""It is added to the differences in `passed`. That keeps their interval valid if few scenarios differ, or none."""

Pair = tuple[str, str, str]
"""The labels of two estimators in alphabetical order, and a metric. A difference is the first less the second."""


def paired_values(rows: Columns, metric: str) -> np.ndarray:
    """A scenario that is not `ok` counts as 100 points. It is NaN where an `ok` one has no value."""
    if metric == "passed":
        return rows[metric].astype(np.int8)
    return np.where(rows["status"] == OK, np.minimum(rows[metric], DIVERGED_ERROR), DIVERGED_ERROR)


def differences(by_label: Mapping[str, Columns]) -> Iterator[tuple[Pair, np.ndarray, np.ndarray]]:
    """For each pair, the scenarios in which both have a value, and the difference in each."""
    for metric in PAIRED_METRICS:
        values = {label: paired_values(rows, metric) for label, rows in by_label.items() if metric in rows}
        for first, second in itertools.combinations(sorted(values), 2):
            scenarios, others = by_label[first]["scenario"], by_label[second]["scenario"]
            if np.array_equal(scenarios, others):
                difference = values[first] - values[second]
            else:
                scenarios, own_rows, other_rows = np.intersect1d(scenarios, others, return_indices=True)
                difference = values[first][own_rows] - values[second][other_rows]
            if (is_missing := np.isnan(difference)).any():
                scenarios, difference = scenarios[~is_missing], difference[~is_missing]
            yield (first, second, metric), scenarios, difference


def _moments_of_pairs(groups: Mapping[RowGroup, Columns]) -> Tallies:
    """The first estimator of each pair has its moments, under the name of the metric and the second's label."""
    tallies = {group: Tally() for group in groups}
    for situation in {group.situation for group in groups}:
        by_label = {group.estimator: rows for group, rows in groups.items() if group.situation == situation}
        for (first, second, metric), _, difference in differences(by_label) if len(by_label) > 1 else ():
            tallies[RowGroup(situation, first)].moments[f"{metric} {second}"] = Moments.of(difference)
    return tallies


PAIRS_COUNTING = Counting("pairs 1", ("scenario", "status", *PAIRED_METRICS), _moments_of_pairs)


def pairs_table(
    moments: Mapping[Pair, Moments], labels: Sequence[str], *, is_random: bool, tables: int = 1
) -> pd.DataFrame:
    """A row for each pair in both orders. The intervals of one metric hold together, in so many such `tables`."""
    intervals = tables * math.comb(len(labels), 2)
    rows = []
    for metric, (label, other) in itertools.product(PAIRED_METRICS, itertools.permutations(labels, 2)):
        found = moments.get((min(label, other), max(label, other), metric))
        if found and found.size:
            low, high = _interval(found, metric, intervals) if is_random else (math.nan, math.nan)
            numbers = (found.mean, low, high) if label < other else (0 - found.mean, 0 - high, 0 - low)
            rows.append((label, other, metric, *numbers, found.size))
    return pd.DataFrame(rows, columns=list(_COLUMNS)).astype(_COLUMNS)


def _interval(moments: Moments, metric: str, intervals: int) -> np.ndarray:
    if metric == "passed" and moments.size >= FEWEST_FOR_AN_INTERVAL:
        moments = moments.joined(_ONE_CHANGE_EACH_WAY)
    return np.clip(mean_interval(moments, intervals), -DIVERGED_ERROR, DIVERGED_ERROR)


def pairs_in(tallies: Tallies, labels: Sequence[str], *, is_random: bool) -> pd.DataFrame:
    """With several situations, the table has a column `situation`. Its first rows are for all of them together."""

    def table_of(situations: Sequence[str | None], tables: int) -> pd.DataFrame:
        moments = {}
        for label in labels:
            own = (tallies[group] for group in tallies if group.estimator == label and group.situation in situations)
            for name, found in total(own).moments.items():
                metric, _, other = name.partition(" ")
                moments[label, other, metric] = found
        return pairs_table(moments, labels, is_random=is_random, tables=tables)

    situations = list(dict.fromkeys(group.situation for group in tallies))
    of_all = table_of(situations, 1)
    if situations == [None]:
        return of_all
    of_each = [table_of([name], len(situations)).assign(situation=name) for name in situations]
    return pd.concat([of_all.assign(situation=ALL_SITUATIONS), *of_each], ignore_index=True)
