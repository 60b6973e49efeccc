"""The page of `task=failure`: the probability of a rare failure."""

import math
from collections.abc import Sequence
from functools import partial

import pandas as pd

from socmc.report.metric_names import metric_name, with_unit
from socmc.report.pages.sections import Document, NamedFigure, Section, TableRow
from socmc.report.plots import analyses
from socmc.results.memory import Run
from socmc.support.caveat import Caveat, Code
from socmc.verdict.view import conditions_of

_SIGNED_METRIC = Caveat(
    Code.SIGNED_METRIC,
    "metric",
    "final_error keeps its sign, so an estimate that ends too low does not count as a failure.",
)
_WIDEST_RATIO = 10
"""An interval whose ends differ by more than this ratio does not even give the order of magnitude."""
_FEW_SEQUENCES = 30
"""With fewer noise sequences behind an estimate, they are what makes its interval wide."""


def document(run: Run) -> Document:
    info = run.info()
    study, metric, threshold = info["study"], info["metric"], info["threshold"]
    rows = run.read_table("failure").to_dict("records")
    draw = partial(analyses.exceedance_curves, run.read_table("exceedance"), study["estimators"], metric, threshold)
    sections = [
        _probability_section(rows),
        Section(
            "Exceedance",
            "The chance of exceeding each value. Dashed: the threshold.",
            figure=NamedFigure("exceedance", draw),
        ),
    ]
    factor_ranges = _factor_ranges(run.read_table("examples"))
    if len(factor_ranges):
        sections.append(Section("What failures look like", "The factors in failing scenarios.", factor_ranges))
    caveats = [_SIGNED_METRIC] if metric == "final_error" else []
    caveats += [_wide_interval(row) for row in rows if row["reached"] and row["high"] > _WIDEST_RATIO * row["low"]]
    return Document(_answer(rows, metric, threshold), conditions_of(study), caveats, _notes(rows, metric), sections)


def _wide_interval(row: TableRow) -> Caveat:
    text = f"The interval for {row['estimator']} is wide: the chance may be as high as {row['high']:.2g}."
    if row.get("noise_sequences", math.nan) < _FEW_SEQUENCES:  # An earlier socmc did not store this column.
        text += " Only a few noise sequences led to its failures, so the estimate is more often too low than too high."
    return Caveat(Code.WIDE_INTERVALS, "failure.samples", f"{text} Raise failure.samples tenfold to narrow it.")


def _answer(rows: Sequence[TableRow], metric: str, threshold: float) -> str:
    safest = min(rows, key=_risk)
    riskiest = max(rows, key=_risk)
    answer = f"The chance that the {metric_name(metric)} exceeds {with_unit(metric, threshold)} is "
    answer += f"{_probability_text(safest)} for {safest['estimator']}"
    if safest is not riskiest:
        answer += f", the safest, and {_probability_text(riskiest)} for {riskiest['estimator']}"
    return f"{answer}."


def _risk(row: TableRow) -> tuple[float, float]:
    """Estimators that never reached the threshold all have a probability of 0, so their bounds decide."""
    return row["probability"], row["high"]


def _probability_text(row: TableRow) -> str:
    return f"{row['probability']:.2g}" if row["reached"] else f"below {row['high']:.2g}"


def _notes(rows: Sequence[TableRow], metric: str) -> list[str]:
    return [
        f"{row['estimator']} never reached the threshold: the largest value was {with_unit(metric, row['largest'])}. "
        "Its probability is only an upper bound."
        for row in rows
        if not row["reached"]
    ]


def _probability_section(rows: Sequence[TableRow]) -> Section:
    table = pd.DataFrame(
        {
            "Estimator": row["estimator"],
            "Probability": _probability_text(row),
            "95% interval": f"{row['low']:.2g} to {row['high']:.2g}",
            "Scenarios run": f"{row['evaluations']:,}",
        }
        for row in rows
    )
    text = (
        "The probability is estimated by subset simulation. It is only as accurate as the tails of the factors' "
        "distributions."
    )
    return Section("Probability of failure", text, table)


def _factor_ranges(examples: pd.DataFrame) -> pd.DataFrame:
    """Three quantiles of each factor, over the scenarios in which each estimator failed."""
    rows = []
    for label, failures in examples.groupby("estimator", sort=False):
        for factor, values in failures.drop(columns="estimator").items():
            quantiles = [f"{value:.4g}" for value in values.quantile([0.05, 0.5, 0.95])]
            rows.append((label, factor, *quantiles))
    return pd.DataFrame(rows, columns=["Estimator", "Factor", "5%", "Median", "95%"])
