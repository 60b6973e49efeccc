"""The page of `task=worst_case`: each estimator's worst scenario, and the tolerance of each factor."""

import math
from functools import partial

import pandas as pd

from socmc.array_types import JsonObject
from socmc.report.metric_names import metric_name, with_unit
from socmc.report.pages.sections import Document, NamedFigure, Section, TableRow
from socmc.report.plots.traces import one_scenario
from socmc.results.memory import Run
from socmc.results.summary import scores
from socmc.support.wording import listed
from socmc.verdict.view import conditions_of

_FAILURE_VERBS = {"crashed": "crash", "timed_out": "time out"}
"""The verb for each status. A scenario with any other status but "ok" has diverged."""


def document(run: Run) -> Document:
    info = run.info()
    study, metric = info["study"], info["metric"]
    worst = run.read_table("worst_case")
    worst["magnitude"] = abs(scores(worst, metric))
    tolerance = run.read_table("tolerance")
    traces = run.read_table("traces")
    sections = [_worst_cases_section(worst, metric)]
    if len(tolerance):
        sections.append(_tolerances_section(tolerance, study))
    sections += [_scenario_section(row, traces, info) for row in worst.to_dict("records")]
    return Document(_answer(worst, metric), conditions_of(study), [], _notes(worst, info), sections)


def _answer(worst: pd.DataFrame, metric: str) -> str:
    def value_and_estimator(row: TableRow) -> str:
        return f"{with_unit(metric, row['magnitude'])} for {row['estimator']}"

    rows = worst.to_dict("records")
    smallest = min(rows, key=lambda row: row["magnitude"])
    largest = max(rows, key=lambda row: row["magnitude"])
    answer = f"At worst, the {metric_name(metric)} is {value_and_estimator(smallest)}"
    if len(rows) > 1:
        answer += f", which does best, and {value_and_estimator(largest)}"
    return f"{answer}."


def _notes(worst: pd.DataFrame, info: JsonObject) -> list[str]:
    failed = worst[worst["status"] != "ok"]
    verbs = failed["status"].map(lambda status: _FAILURE_VERBS.get(status, "diverge"))
    notes = [f"{listed(rows['estimator'])} can {verb}." for verb, rows in failed.groupby(verbs)]
    if any(factor["dist"] in ("normal", "correlated") for factor in info["study"]["factors"]):
        notes.append(
            f"Factors with a normal distribution were searched up to {info['sigmas']:g} standard deviations, all at "
            "once."
        )
    return notes


def _worst_cases_section(worst: pd.DataFrame, metric: str) -> Section:
    table = pd.DataFrame(
        {
            "Estimator": row["estimator"],
            "Worst found": with_unit(metric, row["magnitude"]),
            "In the band": "yes" if row["passed"] else "no",
            "Scenarios tried": f"{row['evaluations']:,}",
        }
        for row in worst.to_dict("records")
    )
    return Section("Worst cases", "A search can miss a narrow peak, so the true worst is at least this bad.", table)


def _tolerances_section(tolerance: pd.DataFrame, study: JsonObject) -> Section:
    units = {factor["name"]: factor["unit"] for factor in study["factors"]}
    table = pd.DataFrame(
        {
            "Estimator": row["estimator"],
            "Factor": row["factor"],
            "Middle": f"{row['nominal']:.4g}",
            "Passes": _passing_range(row),
            "Unit": units[row["factor"]],
        }
        for row in tolerance.to_dict("records")
    )
    return Section(
        "Tolerances",
        "How far each factor can go, with the others in the middle of their ranges, before the estimator leaves the "
        "band. A value in brackets is the end of the range that was searched: the estimator was still inside the band "
        "there.",
        table,
    )


def _passing_range(row: TableRow) -> str:
    if math.isnan(row["low"]):
        return "fails even at the middle value"
    ends = [f"{row[end]:.4g}" if row[f"{end}_fails"] else f"({row[end]:.4g})" for end in ("low", "high")]
    return " to ".join(ends)


def _scenario_section(worst: TableRow, traces: pd.DataFrame, info: JsonObject) -> Section:
    """One estimator's worst scenario: the values of its factors, its trace, and the command that runs it again."""
    study = info["study"]
    label = worst["estimator"]
    draw = {factor["name"]: worst[factor["name"]] for factor in study["factors"]}
    trace = traces[traces["estimator"] == label]
    return Section(
        f"The worst case of {label}",
        ", ".join(f"{name} = {value:.4g}" for name, value in draw.items()),
        figure=NamedFigure(f"worst_{label}", partial(one_scenario, trace, label, study)),
        command=_rerun_command(info, draw, worst["scenario"]),
    )


def _rerun_command(info: JsonObject, draw: dict[str, float], scenario: int) -> str:
    """The scenario's index gives it its noise. A search that was run from Python gets a line of Python."""
    if "command" not in info:
        fixed = ", ".join(f"{name!r}: Fixed({value!r})" for name, value in draw.items())
        return f"socmc.sweep(replace(study, uncertainty={{{fixed}}}, scenarios={scenario + 1}), out, only={scenario})"
    from_fit = info["config"].get("draw_from_fit")
    fixed = " ".join(_override_that_fixes(name, value, from_fit) for name, value in draw.items())
    task = "replay" if info["study"]["replay"] else "sweep"
    command = info["command"].replace(" task=worst_case", "")
    return f"{command} task={task} {fixed} scenarios.n={scenario + 1} scenarios.only={scenario}"


def _override_that_fixes(name: str, value: float, from_fit: bool) -> str:
    """A factor that socmc selects by itself is not yet in the config, so the override must add it as a whole."""
    if from_fit or name == "fault_kind":
        return f"'++uncertainty.{name}={{factor:{name},dist:fixed,value:{value!r}}}'"
    return f"uncertainty.{name}.dist=fixed uncertainty.{name}.value={value!r}"
