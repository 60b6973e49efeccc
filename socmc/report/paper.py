"""A run's figures and tables as files for a paper."""

import itertools
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

import pandas as pd

from socmc.errors import InputError, check_name, check_type
from socmc.report.document import document_of, view_of
from socmc.report.named_figures import drawing_functions
from socmc.report.pages.sections import Section
from socmc.report.pages.sweep import SweepPage
from socmc.report.paper_style import FORMATS, PaperStyle
from socmc.report.table_files import to_csv, to_latex
from socmc.results import RunFolder
from socmc.results.memory import RunSource, as_run
from socmc.support.text_files import printable
from socmc.verdict.requirements import statement

_LONGEST_NAME = 60


def export_report(folder: RunSource, format: str = "pdf", paper: PaperStyle | None = None) -> list[Path]:
    """Write a stored run's figures and tables as files for a paper.

    The figures go in the subfolder `figures` of the run. The tables go in `tables`, each as CSV and as LaTeX.

    Args:
        folder: The folder that the task wrote, as a path or a `RunFolder`.
        format: The file format of the figures: "pdf" or "svg".
        paper: The width and style of the figures. None means `PaperStyle()`, with its defaults.

    Returns:
        The paths of all the files that were written.
    """
    from socmc.report.plots import for_paper  # Matplotlib is slow to import.

    check_name("report.export", format, FORMATS)
    run = as_run("folder", folder)
    if not isinstance(run, RunFolder):
        raise InputError("folder: give the folder that the task wrote. figure(result, name, paper) needs no folder.")
    paper = check_type("paper", paper or PaperStyle(), PaperStyle)
    files: dict[str, bytes] = {}
    for name, draw in drawing_functions(run, paper).items():
        files[_free_name(f"figures/{_file_name(name)}", format, files)] = for_paper.as_file(draw, paper, format)
    for section in _tables(run):
        assert section.table is not None
        stem = f"tables/{section.name or _file_name(section.title.lower())}"
        numbers = section.table if section.numbers is None else section.numbers
        for suffix, text in (("csv", to_csv(numbers)), ("tex", to_latex(section.table))):
            files[_free_name(stem, suffix, files)] = printable(text).encode()
    run.write_copies(files)
    return [run.path / name for name in files]


def _file_name(text: str) -> str:
    """Every file system takes it, and so does LaTeX."""
    return re.sub(r"[^A-Za-z0-9-]+", "_", text).strip("_")[:_LONGEST_NAME]


def _free_name(stem: str, suffix: str, files: Iterable[str]) -> str:
    taken = {name.casefold() for name in files}
    names = (f"{stem}{f'_{number}' if number > 1 else ''}.{suffix}" for number in itertools.count(1))
    return next(name for name in names if name.casefold() not in taken)


def _tables(run: RunFolder) -> Iterator[Section]:
    """The tables of the page. The verdict is one too, so that its conditions and caveats go where the figures go."""
    view, document = view_of(run), document_of(run)
    lines = [
        ("Answer", view.answer),
        *(("Finding", finding) for finding in view.findings),
        *(("Caveat", caveat.text) for caveat in view.caveats),
        *view.conditions.items(),
    ]
    yield Section("Verdict", table=pd.DataFrame(lines, columns=["Topic", "Text"]))
    if view.checks:
        checks = [
            (each.subject, statement(each.requirement, each.limit), "met" if each.met else "missed", each.finding)
            for each in view.checks
        ]
        yield Section(
            "Requirements", table=pd.DataFrame(checks, columns=["Estimator", "Requirement", "Outcome", "Finding"])
        )
    sections = document.sections if document else SweepPage(run).tables()
    yield from (section for section in sections if section.table is not None and len(section.table))
