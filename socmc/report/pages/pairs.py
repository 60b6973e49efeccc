"""The section on estimators in pairs, which the pages of a sweep, a qualification and a comparison share."""

import math
from collections.abc import Container, Iterator

import pandas as pd

from socmc.report.pages.sections import Section
from socmc.results.statistics import ERROR
from socmc.support.wording import significant
from socmc.verdict.pairs import MATTERS_FROM, PairRow, ranked_pairs

_HEADINGS = {
    ERROR: "Largest error (points)",
    "rmse": "RMSE (points)",
    "rmse_after_deadline": "RMSE after deadline (points)",
    "jitter": "Jitter (points)",
    "passed": "Pass rate (%)",
}


def pairs_sections(pairs: pd.DataFrame, scope: str = "", not_judged: Container[str] = ()) -> Iterator[Section]:
    """There is no section without a pair. `scope` is a sentence on what has been pooled."""
    rows = [
        {
            "Estimator": pair[ERROR]["estimator"],
            "Minus": pair[ERROR]["other"],
            **{heading: _with_interval(pair[metric]) for metric, heading in _HEADINGS.items() if metric in pair},
            "Gap matters": pair[ERROR]["matters"],
        }
        for pair in ranked_pairs(pairs, not_judged)
    ]
    text = (
        "All estimators get the same scenarios and noise. Each entry is the first estimator's result minus the "
        f"second's, averaged over the scenarios. {scope} The intervals in brackets are simultaneous: with 95% "
        "confidence, all the intervals of a column contain the true difference. The gap in the largest error after "
        f"the deadline matters if it is at least {MATTERS_FROM:.0%} of the band."
    )
    if rows:
        yield Section("Estimators in pairs", text, pd.DataFrame(rows).fillna("–"), name="pairs", numbers=pairs)


def _with_interval(row: PairRow) -> str:
    difference, low, high = (significant(100 * row[name]) for name in ("difference", "low", "high"))
    return difference if math.isnan(row["low"]) else f"{difference} ({low} to {high})"
