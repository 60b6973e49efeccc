"""Whether one estimator is better than another, and whether the gap matters beside the band."""

import itertools
import math
from collections.abc import Container, Hashable, Mapping
from typing import Any

import pandas as pd

from socmc.estimators import ESTIMATORS
from socmc.results.folder import RunFolder
from socmc.results.memory import Run
from socmc.results.pairs import ALL_SITUATIONS, PAIRS_COUNTING, pairs_in
from socmc.results.statistics import ERROR
from socmc.results.summary import check_has_scenarios, has_true_summary
from socmc.support.wording import significant

MATTERS_FROM = 0.05
"""As a share of the band. A smaller gap could change the verdict only of a scenario at the very edge of the band."""
_ERRORS = {ERROR: "largest error after the deadline", "rmse": "RMSE", "rmse_after_deadline": "RMSE after the deadline"}
"""The metrics that can be set beside the band."""
_MOST_SENTENCES = 3
"""At the head of a report. The page's table has every pair."""

PairRow = Mapping[Hashable, Any]


def pairs_of(run: Run) -> pd.DataFrame:
    """The table of pairs, from the results stored so far."""
    check_has_scenarios(run)
    study = run.info()["study"]
    has_pairs = len(study["estimators"]) > 1 and (not isinstance(run, RunFolder) or run.parts().usable)
    tallies = run.results().tallies(PAIRS_COUNTING) if has_pairs else {}
    is_random = study.get("random", True)
    return with_findings(pairs_in(tallies, study["estimators"], is_random=is_random), study["band"], is_random)


def stored_pairs(run: Run) -> pd.DataFrame:
    """The table that the run ended with, if that is still true of its results. Otherwise it is worked out anew."""
    is_stored = isinstance(run, RunFolder) and run.is_as_written("pairs.parquet") and has_true_summary(run)
    return run.read_table("pairs") if is_stored else pairs_of(run)


def with_findings(pairs: pd.DataFrame, band: float, is_random: bool) -> pd.DataFrame:
    """Adds the columns `significant`, `matters` and `finding`. The last two are empty unless the metric is an error."""
    rows = pairs.to_dict("records")
    matters = [_matters(row, band, is_random) if row["metric"] in _ERRORS else "" for row in rows]
    findings = [_finding(row, answer, band, is_random) if answer else "" for row, answer in zip(rows, matters)]
    is_significant = (pairs["low"] > 0) | (pairs["high"] < 0) if is_random else pairs["difference"] != 0
    table = pairs.assign(significant=is_significant, matters=matters, finding=findings)
    return table.astype({"matters": str, "finding": str})


def _matters(row: PairRow, band: float, is_random: bool) -> str:
    """`yes` or `no` if that holds of every gap in the interval, and else `unknown`."""
    low, high = (row["low"], row["high"]) if is_random else (row["difference"], row["difference"])
    limit = MATTERS_FROM * band
    if low >= limit or high <= -limit:
        return "yes"
    return "no" if -limit < low and high < limit else "unknown"


def _finding(row: PairRow, matters: str, band: float, is_random: bool) -> str:
    lower, higher, gap, low, high = _with_lower_first(row)
    metric, the_band = _ERRORS[row["metric"]], f"the band of {100 * band:g} points"
    if gap == 0 and not high > 0:
        return f"{lower} and {higher} have the same {metric} on average."
    interval = "" if math.isnan(low) else f" ({significant(100 * low)} to {significant(100 * high)})"
    first = (
        f"On average, the {metric} is {significant(100 * gap)} points lower for {lower} than for {higher}{interval}."
    )
    if is_random and math.isnan(low):
        return f"{first} There are too few scenarios to tell that from chance."
    if matters == "yes":
        return f"{first} That matters: it is {100 * gap / band:.0f}% of {the_band}."
    if matters == "no":
        chance = " may be chance, and" if low <= 0 else ""
        return f"{first} That{chance} is too small to matter beside {the_band}."
    chance = "may be chance" if low <= 0 else "is more than chance"
    return f"{first} That {chance}. More scenarios would show whether the gap matters beside {the_band}."


def _with_lower_first(row: PairRow) -> tuple[str, str, float, float, float]:
    """Both labels, and the gap between them with its interval. The gap is not negative."""
    if row["difference"] > 0:
        return row["other"], row["estimator"], row["difference"], row["low"], row["high"]
    return row["estimator"], row["other"], 0 - row["difference"], 0 - row["high"], 0 - row["low"]


def over_all(pairs: pd.DataFrame) -> pd.DataFrame:
    """Of several situations, only the rows that pool them."""
    if "situation" not in pairs:
        return pairs
    return pairs[pairs["situation"] == ALL_SITUATIONS].drop_duplicates(["estimator", "other", "metric"])


def ranked_pairs(pairs: pd.DataFrame, left_out: Container[str] = ()) -> list[dict[str, PairRow]]:
    """Each pair once, as its rows by metric. The estimators with the lower mean error come first."""
    pairs = over_all(pairs)
    of_error = pairs[pairs["metric"] == ERROR]
    ranking = of_error.groupby("estimator", sort=False)["difference"].sum().sort_values(kind="stable").index
    by_pair: dict[tuple[str, str], dict[str, PairRow]] = {}
    for row in pairs.to_dict("records"):
        by_pair.setdefault((row["estimator"], row["other"]), {})[row["metric"]] = row
    labels = [label for label in ranking if label not in left_out]
    return [by_pair[pair] for pair in itertools.combinations(labels, 2) if pair in by_pair]


def sentence(pair: Mapping[str, PairRow]) -> str:
    """A mean can hide a tail, so a difference in the pass rate is said too."""
    passed = pair["passed"]
    if not passed["significant"] or passed["scenarios"] == 1:
        return pair[ERROR]["finding"]
    less_often, more_often, gap, *_ = _with_lower_first(passed)
    of_passes = f"The pass rate is {significant(100 * gap)} percentage points higher for {more_often}"
    return f"{pair[ERROR]['finding']} {of_passes} than for {less_often}."


def leading_pairs(pairs: pd.DataFrame, left_out: Container[str] = ()) -> list[dict[str, PairRow]]:
    """A user who has added an estimator asks about that one. Otherwise the best is set against those that come next."""
    ranked = ranked_pairs(pairs, left_out)
    ranked.sort(key=lambda pair: pair[ERROR]["estimator"] in ESTIMATORS and pair[ERROR]["other"] in ESTIMATORS)
    return ranked[:_MOST_SENTENCES]
