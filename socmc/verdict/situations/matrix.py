"""The answer for several situations, and the matrix of situation by estimator."""

from collections.abc import Sequence

import pandas as pd

from socmc.array_types import JsonObject
from socmc.results.statistics import ERROR, LOST_BANDS
from socmc.results.summary import SummaryRow, with_search_counted
from socmc.support.caveat import Caveat
from socmc.support.wording import counted, grouped, listed, percent, points
from socmc.verdict.findings import band_text, reach_text, with_caveats

KEY = (
    "Each entry is the share of the scenarios that pass. In brackets is the worst error, in percentage points of SOC. "
    "The worst error includes a search around the worst scenarios."
)
_SITUATIONS_NAMED = 3


def has_failures(summary: pd.DataFrame) -> pd.Series:
    """For each row, whether a scenario failed, among the drawn ones or in the search."""
    return with_search_counted(summary)["failed"] > 0


def verdict(study: JsonObject, summary: pd.DataFrame, caveats: Sequence[Caveat]) -> str:
    names = list(summary["situation"].unique())
    everywhere = f"in {names[0]}" if len(names) == 1 else f"in all {len(names)} situations"
    outcomes = {}
    for label, rows in summary.groupby("estimator", sort=False):
        failing = list(rows["situation"][has_failures(rows)])
        where = (
            listed(failing, "or")
            if 0 < len(failing) <= _SITUATIONS_NAMED
            else f"{len(failing)} of the {len(names)} situations"
        )
        where = f"any of the {len(names)} situations" if len(failing) == len(names) > _SITUATIONS_NAMED else where
        outcomes[str(label)] = f"does not hold in {where}" if failing else f"holds {everywhere}"
    holding_first = sorted(grouped(outcomes).items(), key=lambda pair: not pair[0].startswith("holds"))
    clauses = "; it ".join(f"{outcome} for {listed(labels)}" for outcome, labels in holding_first)
    return with_caveats(f"The band of {band_text(study)} {clauses}.{reach_text(study)}", caveats)


def matrix(study: JsonObject, summary: pd.DataFrame) -> pd.DataFrame:
    return by_situation(study, summary.assign(entry=list(map(_entry, summary.to_dict("records")))), "entry")


def by_situation(study: JsonObject, summary: pd.DataFrame, column: str) -> pd.DataFrame:
    """One column of the summary, with a row for each situation and a column for each estimator."""
    table = summary.pivot(index="situation", columns="estimator", values=column)
    table = table.loc[summary["situation"].unique(), study["estimators"]]
    return table.rename_axis(index="Situation", columns=None).reset_index(allow_duplicates=True)


def _entry(row: SummaryRow) -> str:
    found_by_search = not row["failed"] and row.get("failed_in_search")
    share = "fails in the search" if found_by_search else f"{percent(row['pass_rate'])}%"
    return f"{share} ({points(row[f'worst_{ERROR}'])})"


def lost_and_sure(study: JsonObject, summary: pd.DataFrame) -> list[str]:
    """A sentence on the estimators that report a sigma."""
    counts = (
        summary.dropna(subset="lost_and_sure").groupby("estimator", sort=False)[["lost_and_sure", "scenarios"]].sum()
    )
    if counts.empty:
        return []
    clauses = [f"{label} in {lost:,.0f}" for label, lost in counts["lost_and_sure"].items()]
    return [
        f"Wrong but confident (the error is over {100 * LOST_BANDS * study['band']:g} points, and over three times "
        f"the estimator's own sigma): {listed(clauses)} of {counted(counts['scenarios'].iloc[0], 'drawn scenario')}."
    ]
