"""The shape of every report but a sweep's: an answer, then sections of text, a figure and a table."""

import importlib
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import pandas as pd

from socmc.errors import InputError
from socmc.results import RunFolder

_TASKS = ("identify", "tune", "sensitivity", "worst_case", "failure", "analyze")
"""Each has a module of its name in this package, with a function `document(folder)`."""


class Section(NamedTuple):
    title: str
    text: str = ""
    table: pd.DataFrame | None = None
    """Of text. The first section's is also printed in the terminal."""
    figure: Callable[[], Any] | None = None
    command: str = ""


class Document(NamedTuple):
    answer: str
    context: str
    notes: Sequence[str]
    sections: Sequence[Section]


def document_of(folder: RunFolder) -> Document | None:
    """None for a sweep or a replay."""
    info = folder.info()
    task = info["identity"].get("task")
    if task is None:
        return None
    if task not in _TASKS:
        raise InputError(f"out: {folder.path} is from task={task}, which has no report.")
    document = importlib.import_module(f"socmc.report.{task}").document(folder)
    return document._replace(notes=[*document.notes, *info.get("warnings", [])])
