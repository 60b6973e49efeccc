"""The shape of every report but a sweep's: an answer, then sections of text, a figure and a table."""

import importlib
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import pandas as pd

from socmc.errors import InputError
from socmc.results.memory import Run, task_of
from socmc.results.summary import stored_summary
from socmc.support.caveat import Caveat, caveats_in, without_repeats
from socmc.verdict.findings import with_caveats
from socmc.verdict.view import View, sweep_view

_TASKS = ("identify", "tune", "sensitivity", "worst_case", "failure", "analyze", "compare")
"""Each has a module of its name in this package, with a function `document(run)`."""


class Drawing(NamedTuple):
    name: str
    """By which `figure` gives it."""
    make: Callable[[], Any]


class Section(NamedTuple):
    title: str
    text: str = ""
    table: pd.DataFrame | None = None
    """Of text. The first section's is also printed in the terminal."""
    figure: Drawing | None = None
    command: str = ""


class Document(NamedTuple):
    answer: str
    conditions: Mapping[str, str]
    caveats: Sequence[Caveat]
    """The reasons to doubt the answer, beyond those of the study."""
    notes: Sequence[str]
    sections: Sequence[Section]


def has_report(run: Run) -> bool:
    return task_of(run) in (None, *_TASKS)


def document_of(run: Run) -> Document | None:
    """None for a sweep or a replay."""
    task = task_of(run)
    if not has_report(run):
        raise InputError(f"out: {run.path} is from task={task}, which has no report.")
    return None if task is None else importlib.import_module(f"socmc.report.{task}").document(run)


def view_of(run: Run) -> View:
    document = document_of(run)
    if document is None:
        return sweep_view(run, stored_summary(run))
    info = run.info()
    of_study = [*caveats_in(info, "not_as_asked"), *caveats_in(info.get("study", {}))]
    caveats = without_repeats([*of_study, *document.caveats])
    answer = with_caveats(document.answer, caveats)
    return View(answer, document.conditions, caveats, list(document.notes), document.sections[0].table)
