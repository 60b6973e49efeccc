"""The report of a search for the worst case."""

import math
from functools import partial
from typing import Any

import pandas as pd

from socmc.report import palette, trace_figures
from socmc.report.document import Document, Drawing, Section
from socmc.report.metrics import measure, metric_name
from socmc.results.memory import Run
from socmc.results.summary import scores
from socmc.support.wording import listed
from socmc.verdict.view import conditions_of

_FAILS = {"crashed": "crash", "timed_out": "time out"}


def document(run: Run) -> Document:
    info = run.info()
    study, metric = info["study"], info["metric"]
    worst, tolerance, traces = map(run.read_table, ("worst_case", "tolerance", "traces"))
    worst["size"] = abs(scores(worst, metric))
    rows, units = worst.to_dict("records"), {factor["name"]: factor["unit"] for factor in study["factors"]}
    least, most = (rows[int(j)] for j in (worst["size"].argmin(), worst["size"].argmax()))
    answer = f"At worst, the {metric_name(metric)} is {measure(metric, least['size'])} for {least['estimator']}"
    if len(rows) > 1:
        answer += f", which does best, and {measure(metric, most['size'])} for {most['estimator']}"
    failing = worst["status"][worst["status"] != "ok"].map(lambda status: _FAILS.get(status, "diverge"))
    notes = [f"{listed(rows['estimator'])} can {verb}." for verb, rows in worst.groupby(failing)]
    if any(factor["dist"] in ("normal", "correlated") for factor in study["factors"]):
        notes.append(f"Normal factors were searched to {info['sigmas']:g} standard deviations, all at once.")
    table = pd.DataFrame(
        [
            (r["estimator"], measure(metric, r["size"]), "yes" if r["passed"] else "no", f"{r['evaluations']:,}")
            for r in rows
        ],
        columns=["Estimator", "Worst found", "In the band", "Scenarios tried"],
    )
    sections = [
        Section("Worst cases", "A search can miss a narrow peak, so the true worst is at least this bad.", table)
    ]
    if len(tolerance):
        limits = [
            (r["estimator"], r["factor"], f"{r['nominal']:.4g}", _range(r), units[r["factor"]])
            for r in tolerance.to_dict("records")
        ]
        text = (
            "How far each factor can go, with the others in the middle of their ranges, before the estimator leaves "
            "the band. "
        )
        text += "A value in brackets is where the search ended with the estimator still inside."
        sections.append(
            Section(
                "Tolerances", text, pd.DataFrame(limits, columns=["Estimator", "Factor", "Middle", "Passes", "Unit"])
            )
        )
    for row in rows:
        label = row["estimator"]
        trace, colour = traces[traces["estimator"] == label], palette.colours(study["estimators"])[label]
        draws = ", ".join(f"{name} = {row[name]:.4g}" for name in units)
        figure = Drawing(f"worst_{label}", partial(trace_figures.scenario, trace, colour, study))
        sections.append(
            Section(f"The worst case of {label}", draws, figure=figure, command=_rerun(info, row, list(units)))
        )
    return Document(f"{answer}.", conditions_of(study), [], notes, sections)


def _range(row: dict[Any, Any]) -> str:
    if math.isnan(row["low"]):
        return "not even in the middle"
    return " to ".join(f"{row[end]:.4g}" if row[f"{end}_fails"] else f"({row[end]:.4g})" for end in ("low", "high"))


def _fixing(name: str, value: float, from_fit: bool) -> str:
    """A factor that socmc has selected by itself is not yet in the config that these words change."""
    if from_fit or name == "fault_kind":
        return f"'++uncertainty.{name}={{factor:{name},dist:fixed,value:{value!r}}}'"
    return f"uncertainty.{name}.dist=fixed uncertainty.{name}.value={value!r}"


def _rerun(info: dict[str, Any], row: dict[Any, Any], factors: list[str]) -> str:
    index = row["scenario"]
    if "command" not in info:
        fixed = ", ".join(f"{name!r}: Fixed({row[name]!r})" for name in factors)
        return f"socmc.sweep(replace(study, uncertainty={{{fixed}}}, scenarios={index + 1}), out, only={index})"
    fixed = " ".join(_fixing(name, row[name], info["config"].get("draw_from_fit")) for name in factors)
    task = "replay" if info["study"]["replay"] else "sweep"
    command = info["command"].replace(" task=worst_case", "")
    return f"{command} task={task} {fixed} scenarios.n={index + 1} scenarios.only={index}"
