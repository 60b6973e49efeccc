"""The report of a rare failure's probability."""

from functools import partial
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from socmc.report import canvas, palette
from socmc.report.document import Document, Drawing, Section
from socmc.report.metrics import measure, metric_name, metric_unit
from socmc.results.memory import Run
from socmc.support.caveat import Caveat, Code
from socmc.verdict.view import conditions_of


def document(run: Run) -> Document:
    info = run.info()
    study, metric = info["study"], info["metric"]
    failure, exceedance, examples = map(run.read_table, ("failure", "exceedance", "examples"))
    rows = failure.to_dict("records")
    safest, riskiest = (choose(rows, key=lambda row: (row["probability"], row["high"])) for choose in (min, max))
    answer = f"The chance that the {metric_name(metric)} exceeds {measure(metric, info['threshold'])} is "
    answer += f"{_chance(safest)} for {safest['estimator']}"
    if safest is not riskiest:
        answer += f", the safest, and {_chance(riskiest)} for {riskiest['estimator']}"
    notes = [
        f"{row['estimator']} never reached the threshold: the most was {measure(metric, row['largest'])}. Its figure "
        "is a bound."
        for row in rows
        if not row["reached"]
    ]
    signed = "final_error keeps its sign, so an estimate that ends too low is no failure."
    caveats = [Caveat(Code.SIGNED_METRIC, "metric", signed)] if metric == "final_error" else []
    table = pd.DataFrame(
        [(r["estimator"], _chance(r), f"{r['low']:.2g} to {r['high']:.2g}", f"{r['evaluations']:,}") for r in rows],
        columns=["Estimator", "Probability", "95% interval", "Scenarios run"],
    )
    sections = [
        Section(
            "Probability of failure",
            "By subset simulation. It is only as right as the tails of the factors' distributions.",
            table,
        ),
        Section(
            "Exceedance",
            "The chance of exceeding each value. Dashed: the threshold.",
            figure=Drawing("exceedance", partial(_curves, exceedance, info)),
        ),
    ]
    ranges = [
        (label, factor, *(f"{value:.4g}" for value in values.quantile([0.05, 0.5, 0.95])))
        for label, group in examples.groupby("estimator", sort=False)
        for factor, values in group.drop(columns="estimator").items()
    ]
    if ranges:
        columns = ["Estimator", "Factor", "5%", "Median", "95%"]
        sections.append(
            Section(
                "What failures look like", "The factors in failing scenarios.", pd.DataFrame(ranges, columns=columns)
            )
        )
    return Document(f"{answer}.", conditions_of(study), caveats, notes, sections)


def _chance(row: dict[Any, Any]) -> str:
    return f"{row['probability']:.2g}" if row["reached"] else f"below {row['high']:.2g}"


def _curves(exceedance: pd.DataFrame, info: dict[str, Any]) -> Figure:
    labels, (unit, factor) = info["study"]["estimators"], metric_unit(info["metric"])
    figure, (ax,) = canvas.panels(1, 1, 3.4, top_in=canvas.legend_height(labels))
    for label in labels:
        rows = exceedance[exceedance["estimator"] == label]
        ax.plot(factor * rows["value"], rows["probability"], **palette.line(label, labels))
    canvas.legend(figure, ax, labels)
    ax.axvline(factor * info["threshold"], color=canvas.INK, linestyle="--", linewidth=0.8)
    ax.set(yscale="log", xlabel=f"{metric_name(info['metric'])} ({unit})", ylabel="Probability")
    ax.yaxis.set_major_formatter(lambda value, _: f"{value:g}")
    ax.minorticks_off()
    return figure
