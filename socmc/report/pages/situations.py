"""The page of a sweep of several situations, as `task=qualify` runs it."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
import pandas as pd

from socmc.array_types import JsonObject
from socmc.report.pages.overlay import overlay_sections
from socmc.report.pages.pairs import pairs_sections
from socmc.report.pages.sections import Document, NamedFigure, Section
from socmc.report.plots import envelope
from socmc.report.plots.traces import one_scenario
from socmc.results.memory import Run
from socmc.results.statistics import ERROR, LOST_BANDS
from socmc.results.summary import stored_summary, with_search_counted
from socmc.support.wording import percent, points
from socmc.verdict.pairs import stored_pairs
from socmc.verdict.situations import matrix
from socmc.verdict.situations.failures import first_rows, rerun_command, worst_scenarios
from socmc.verdict.view import conditions_of

_MAPPED = ("temperature_c", "initial_soc")


def document(run: Run) -> Document:
    """The head of the page is the sweep's own view, so the document has only the sections."""
    study, summary = run.info()["study"], stored_summary(run)
    marks = summary.assign(mark=np.where(matrix.has_failures(summary), "fails", "holds"))
    sections = [
        Section(
            "Situations by estimator",
            matrix.KEY,
            matrix.matrix(study, summary),
            marks=matrix.by_situation(study, marks, "mark"),
        ),
        *_maps(run, study, summary),
        *_lost_and_sure(study, summary),
        *pairs_sections(
            stored_pairs(run), "All situations are taken together here, and pairs.parquet has each separately."
        ),
        *overlay_sections(run.read_table("traces") if run.has_table("traces") else None, study),
        *_worst_cases(run, study, summary),
        _figures_section(summary),
        _situations_section(study["situations"]),
        _factors_section(study),
    ]
    return Document("", conditions_of(study), (), (), sections)


def _maps(run: Run, study: JsonObject, summary: pd.DataFrame) -> Iterator[Section]:
    """An estimator that cannot mend a wrong guess fails all over the first map. The second then shows the rest."""
    if not set(_MAPPED) <= {factor["name"] for factor in study["factors"]} or (summary["scenarios"] == 1).all():
        return
    for label in study["estimators"]:
        rows = {name: first_rows(run, name, label) for name in summary["situation"].unique()}
        text = (
            "The share of the drawn scenarios that fail, by temperature and starting SOC, while all other factors vary."
        )
        figure = NamedFigure(f"maps_{label}", partial(envelope.failure_maps, rows))
        yield Section(f"Where {label} fails", text, figure=figure)
        right = {name: each[each["initial_soc"] == each.get("initial_guess")] for name, each in rows.items()}
        if all(map(len, right.values())) and not all(each["passed"].all() for each in right.values()):
            figure = NamedFigure(f"maps_from_right_guess_{label}", partial(envelope.failure_maps, right))
            yield Section(f"Where {label} fails although the initial guess is right", figure=figure)


def _lost_and_sure(study: JsonObject, summary: pd.DataFrame) -> Iterator[Section]:
    if summary["lost_and_sure"].isna().all():
        return
    counts = ["–" if np.isnan(count) else f"{count:,.0f}" for count in summary["lost_and_sure"]]
    text = (
        "The number of drawn scenarios in which, at some time after the deadline, the error was both over "
        f"{100 * LOST_BANDS * study['band']:g} points and over three times the estimator's own standard deviation "
        "(sigma). The results call this lost_and_sure. A dash means that the estimator reports no sigma, and so can "
        "never warn that it is wrong."
    )
    table = matrix.by_situation(study, summary.assign(count=counts), "count")
    yield Section("Wrong but confident", text, table, name="lost_and_sure")


def _worst_cases(run: Run, study: JsonObject, summary: pd.DataFrame) -> Iterator[Section]:
    if not run.has_table("traces"):
        return
    traces, worst_of = run.read_table("traces"), worst_scenarios(run, summary)
    for label in study["estimators"]:
        trace = traces[traces["estimator"] == label]
        name = trace["situation"].iloc[0]
        of_this_run = study | {"duration_s": trace["time_s"].max()}
        figure = NamedFigure(f"worst_{label}", partial(one_scenario, trace, label, of_this_run))
        command = rerun_command(study["rerun"], worst_of[label, name])
        yield Section(f"The worst case of {label}", f"It is in the situation {name}.", figure=figure, command=command)


def _figures_section(summary: pd.DataFrame) -> Section:
    columns = {
        "Situation": summary["situation"],
        "Estimator": summary["estimator"],
        "Pass rate (%)": summary["pass_rate"].map(percent),
        "95% interval": summary["pass_low"].map(percent) + " to " + summary["pass_high"].map(percent),
        **{f"Error, {level}": summary[f"{level}_{ERROR}"].map(points) for level in ("median", "p95", "worst")},
        **{f"RMSE, {level}": summary[f"{level}_rmse"].map(points) for level in ("median", "p95")},
        "Diverged or halted": with_search_counted(summary)["diverged"].map("{:,}".format),
    }
    text = (
        "The error is the largest after the deadline. The pass rates and the percentiles come from the drawn "
        "scenarios, which are drawn more often at the edges of the operating range (the envelope). The worst error "
        "and the last column also include the search around the worst scenarios."
    )
    return Section("All figures", text, pd.DataFrame(columns), name="summary", numbers=summary)


def _situations_section(situations: Sequence[JsonObject]) -> Section:
    table = pd.DataFrame(
        {
            "Situation": each["name"],
            "Steps": each["steps"],
            "Its own factors": "; ".join(f"{factor['name']}: {factor['text']}" for factor in each["factors"]) or "none",
        }
        for each in situations
    )
    return Section("The situations", "The factor load_scale multiplies every rate.", table)


def _factors_section(study: JsonObject) -> Section:
    table = pd.DataFrame(
        {"Factor": each["name"], "Meaning": each["description"], "Distribution": each["text"], "Unit": each["unit"]}
        for each in study["factors"]
    )
    return Section("The factors", table=table)
