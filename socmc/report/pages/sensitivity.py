"""The page of `task=sensitivity`: the Sobol indices of the factors."""

from functools import partial

import pandas as pd

from socmc.array_types import JsonObject
from socmc.report.metric_names import metric_name, with_unit
from socmc.report.pages.sections import Document, NamedFigure, Section
from socmc.report.plots import analyses
from socmc.results.memory import Run
from socmc.support.caveat import Caveat, Code
from socmc.support.wording import listed
from socmc.verdict.view import conditions_of

_WIDEST_INTERVAL = 0.2
"""If the interval of any total index is wider than this, the report has a caveat."""
_WIDE_INTERVALS = Caveat(
    Code.WIDE_INTERVALS, "scenarios.n", "Some intervals are wide. Raise scenarios.n to narrow them."
)
_MOST_ESTIMATORS_NAMED = 4
"""If more estimators have the same main cause, the answer only counts them."""


def document(run: Run) -> Document:
    info = run.info()
    study, metric = info["study"], info["metric"]
    labels = study["estimators"]
    sobol = run.read_table("sobol")
    strongest_first = sobol.sort_values("total", ascending=False, kind="stable")
    main_factors = strongest_first.groupby("estimator").head(1).set_index("estimator").loc[labels]
    sections = [
        _main_causes_section(main_factors, metric),
        Section(
            "Indices",
            "The Sobol indices, with the strongest factor first. Dark: the effect of the factor alone. Light: the "
            "total effect, which includes interactions with other factors, and its interval.",
            figure=NamedFigure("indices", partial(analyses.sobol_bars, strongest_first, labels)),
        ),
        _all_indices_section(strongest_first, labels),
    ]
    conditions = conditions_of(study) | {"Scenarios": f"{info['evaluations']:,} for each estimator"}
    widest = (sobol["total_high"] - sobol["total_low"]).max()
    caveats = [_WIDE_INTERVALS] if widest > _WIDEST_INTERVAL else []
    return Document(_answer(main_factors, metric), conditions, caveats, _notes(main_factors, study), sections)


def _answer(main_factors: pd.DataFrame, metric: str) -> str:
    """`main_factors` is indexed by estimator, and has the row of each one's strongest factor."""
    total = main_factors["total"]
    causes = main_factors["factor"].where(total >= main_factors["noise_total"], "the noise sequence")
    causes = causes.where(total > 0, "no factor")
    phrases = []
    for cause in causes.value_counts().index:
        labels = list(causes.index[causes == cause])
        estimators = listed(labels) if len(labels) <= _MOST_ESTIMATORS_NAMED else f"{len(labels)} estimators"
        phrases.append(f"{cause} for {estimators}")
    return f"The {metric_name(metric)} depends most on {'; on '.join(phrases)}."


def _notes(main_factors: pd.DataFrame, study: JsonObject) -> list[str]:
    notes = [
        f"{label} diverged, halted or never converged in {share:.1%} of the runs, which count as the largest value."
        for label, share in main_factors["capped"].items()
        if share
    ]
    correlated = [factor for factor in study["factors"] if factor["dist"] == "correlated"]
    if len(correlated) > 1:
        notes.append(
            "The fitted factors are correlated. So each index is computed for the independent random variable that is "
            "closest to its factor."
        )
    return notes


def _main_causes_section(main_factors: pd.DataFrame, metric: str) -> Section:
    names = [name if total else "none" for name, total in zip(main_factors["factor"], main_factors["total"])]
    table = pd.DataFrame(
        {
            "Estimator": list(main_factors.index),
            "Main factor": names,
            "Total (%)": _percent_with_interval(main_factors, "total"),
            "Noise (%)": [f"{100 * share:.0f}" for share in main_factors["noise_total"]],
            "Spread": [with_unit(metric, std) for std in main_factors["std"]],
        }
    )
    return Section(
        "Main causes",
        "Total is the total Sobol index: the share of the variance that would disappear if the factor were known. "
        "Noise is the same index for the random noise sequence. Spread is the standard deviation of the result. In "
        "brackets are 95% intervals, by bootstrap.",
        table,
    )


def _all_indices_section(strongest_first: pd.DataFrame, labels: list[str]) -> Section:
    rows = strongest_first.sort_values("estimator", key=lambda column: column.map(labels.index), kind="stable")
    table = pd.DataFrame({"Estimator": rows["estimator"], "Factor": rows["factor"]})
    table["Alone (%)"] = _percent_with_interval(rows, "first_order")
    table["Total (%)"] = _percent_with_interval(rows, "total")
    return Section("All indices", table=table)


def _percent_with_interval(rows: pd.DataFrame, column: str) -> list[str]:
    shares = rows[[column, f"{column}_low", f"{column}_high"]].to_numpy()
    return [f"{value} ({low} to {high})" for value, low, high in (100 * shares).round().astype(int)]
