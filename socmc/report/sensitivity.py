"""The report of Sobol indices."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from socmc.report import canvas, palette
from socmc.report.document import Document, Drawing, Section
from socmc.report.metrics import measure, metric_name
from socmc.results.memory import Run
from socmc.support.caveat import Caveat, Code
from socmc.support.wording import listed
from socmc.verdict.view import conditions_of

_MOST_DRAWN, _WIDE = 8, 0.2
_NAMES_IN = 1.7
"""Room for the longest name of a factor."""


def document(run: Run) -> Document:
    info, sobol = run.info(), run.read_table("sobol")
    metric, labels = info["metric"], info["study"]["estimators"]
    ranked = sobol.sort_values("total", ascending=False, kind="stable")
    tops = ranked.groupby("estimator").head(1).set_index("estimator").loc[labels]
    causes = (
        tops["factor"]
        .where(tops["total"] >= tops["noise_total"], "the noise sequence")
        .where(tops["total"] > 0, "no factor")
    )
    groups = [(cause, list(causes.index[causes == cause])) for cause in causes.value_counts().index]
    parts = [
        f"{cause} for {listed(names, 'and') if len(names) < 5 else f'{len(names)} estimators'}"
        for cause, names in groups
    ]
    table = pd.DataFrame(
        {
            "Estimator": labels,
            "Main factor": [name if total else "none" for name, total in zip(tops["factor"], tops["total"])],
            "Total (%)": _with_interval(tops, "total"),
            "Noise (%)": [f"{100 * share:.0f}" for share in tops["noise_total"]],
            "Spread": [measure(metric, value) for value in tops["std"]],
        }
    )
    notes = [
        f"{label} diverged, halted or never converged in {share:.1%} of the runs, which count as the largest value."
        for label, share in tops["capped"].items()
        if share
    ]
    wide = (sobol["total_high"] - sobol["total_low"]).max() > _WIDE
    caveats = (
        [Caveat(Code.WIDE_INTERVALS, "scenarios.n", "Some intervals are wide. Raise scenarios.n to narrow them.")]
        if wide
        else []
    )
    if sum(factor["dist"] == "correlated" for factor in info["study"]["factors"]) > 1:
        notes.append("The fit's factors are correlated: each index is of the independent draw nearest to its factor.")
    grouped = ranked.sort_values("estimator", key=lambda column: column.map(labels.index), kind="stable")
    every = pd.DataFrame({"Estimator": grouped["estimator"], "Factor": grouped["factor"]})
    every["Alone (%)"] = _with_interval(grouped, "first_order")
    every["Total (%)"] = _with_interval(grouped, "total")
    return Document(
        f"The {metric_name(metric)} depends most on {'; on '.join(parts)}.",
        conditions_of(info["study"]) | {"Scenarios": f"{info['evaluations']:,} for each estimator"},
        caveats,
        notes,
        [
            Section(
                "Main causes",
                "A total index is the share of the variance that would go if the factor were known. Noise is that of "
                "the "
                "particular noise sequence. Spread is the standard deviation. Intervals are 95%, by bootstrap.",
                table,
            ),
            Section(
                "Indices",
                "Strongest first. Dark: the factor alone. Light: with its interactions (total), and its interval.",
                figure=Drawing("indices", partial(_bars, ranked, labels)),
            ),
            Section("All indices", table=every),
        ],
    )


def _with_interval(rows: pd.DataFrame, column: str) -> list[str]:
    values = (100 * rows[[column, f"{column}_low", f"{column}_high"]].to_numpy()).round().astype(int)
    return [f"{value} ({low} to {high})" for value, low, high in values]


def _bars(ranked: pd.DataFrame, labels: list[str]) -> Figure:
    """Each estimator's strongest factors, in its own order."""
    count = min(ranked["factor"].nunique(), _MOST_DRAWN)
    figure, axes = canvas.panels(len(labels), 2, 0.25 * count + 0.3, left_in=_NAMES_IN, gutter_in=_NAMES_IN + 0.2)
    for label, ax in zip(labels, axes):
        rows, at = ranked[ranked["estimator"] == label].head(count), np.arange(count)
        colour = palette.colours(labels)[label]
        ax.barh(at, 100 * rows["total"], 0.7, color=colour, alpha=0.35)
        ax.barh(at, 100 * rows["first_order"].clip(lower=0), 0.7, color=colour)
        ax.hlines(at, 100 * rows["total_low"], 100 * rows["total_high"], color=canvas.INK, linewidth=1)
        ax.set_yticks(at, rows["factor"])
        ax.set(title=canvas.short(label), xlabel="Share of variance (%)", xlim=(0, 110), ylim=(count - 0.4, -0.6))
    return figure
