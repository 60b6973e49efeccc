"""Which page each task has, and the head of any run's report."""

from collections.abc import Callable
from typing import NamedTuple

from socmc.errors import InputError
from socmc.report.pages.sections import Document
from socmc.results.memory import Run, task_of
from socmc.results.summary import stored_summary
from socmc.support.caveat import caveats_in, without_repeats
from socmc.verdict.findings import reproduction_notes, with_caveats
from socmc.verdict.view import View, sweep_view


class TaskPage(NamedTuple):
    heading: str
    """The kind of run, as the first line of the page names it."""
    document: Callable[[Run], Document]
    """Builds the page's contents. It imports the page's module only when called, because that loads Matplotlib."""


def _identify(run: Run) -> Document:
    from socmc.report.pages import datasheet, identify

    return (datasheet if "datasheet" in run.info() else identify).document(run)


def _import(run: Run) -> Document:
    from socmc.report.pages import imported

    return imported.document(run)


def _validate(run: Run) -> Document:
    from socmc.report.pages import validate

    return validate.document(run)


def _tune(run: Run) -> Document:
    from socmc.report.pages import tune

    return tune.document(run)


def _sensitivity(run: Run) -> Document:
    from socmc.report.pages import sensitivity

    return sensitivity.document(run)


def _worst_case(run: Run) -> Document:
    from socmc.report.pages import worst_case

    return worst_case.document(run)


def _failure(run: Run) -> Document:
    from socmc.report.pages import failure

    return failure.document(run)


def _analyze(run: Run) -> Document:
    from socmc.report.pages import analyze

    return analyze.document(run)


def _gain_map(run: Run) -> Document:
    from socmc.report.pages import gain_map

    return gain_map.document(run)


def _compare(run: Run) -> Document:
    from socmc.report.pages import compare

    return compare.document(run)


def _situations(run: Run) -> Document:
    from socmc.report.pages import situations

    return situations.document(run)


TASK_PAGES = {
    "identify": TaskPage("Fit of a cell", _identify),
    "import": TaskPage("Import of a cell", _import),
    "validate": TaskPage("Validation of a cell", _validate),
    "tune": TaskPage("Tuning of gains", _tune),
    "sensitivity": TaskPage("Sensitivity analysis", _sensitivity),
    "worst_case": TaskPage("Search for the worst case", _worst_case),
    "failure": TaskPage("Probability of failure", _failure),
    "analyze": TaskPage("Analysis of the model", _analyze),
    "gain_map": TaskPage("Map over gains", _gain_map),
    "compare": TaskPage("Comparison of runs", _compare),
}
"""The pages, by the name of the task in run.json. A sweep or a replay stores no such name, and has pages/sweep.py."""


def has_report(run: Run) -> bool:
    task = task_of(run)
    return task is None or task in TASK_PAGES


def document_of(run: Run) -> Document | None:
    """The contents of the task's page. It is None for a sweep of one load, and for a replay."""
    task = task_of(run)
    if not has_report(run):
        raise InputError(f"out: {run.path} is from task={task}, which has no report.")
    if task is None:
        return _situations(run) if "situations" in run.info()["study"] else None
    return TASK_PAGES[task].document(run)


def view_of(run: Run) -> View:
    """The head of the run's report, with the caveats of both the study and the task."""
    document = document_of(run) if task_of(run) else None
    if document is None:
        return sweep_view(run, stored_summary(run))
    info = run.info()
    study_caveats = [*caveats_in(info, "not_as_asked"), *caveats_in(info.get("study", {}))]
    caveats = without_repeats([*study_caveats, *document.caveats])
    answer = with_caveats(document.answer, caveats)
    notes = [*document.notes, *reproduction_notes(info)]
    table = document.sections[0].table
    return View(answer, document.conditions, caveats, notes, table, document.key, document.checks, document.findings)
