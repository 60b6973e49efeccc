"""Writes report.html. The figures are inside that file, so it can be opened without a network."""

import hashlib
import json
from datetime import datetime
from pathlib import Path

import jinja2
import pandas as pd

from socmc.array_types import JsonObject
from socmc.errors import InputError
from socmc.report.document import TASK_PAGES, document_of, view_of
from socmc.report.named_figures import drawing_functions
from socmc.report.pages.sweep import SweepPage
from socmc.report.table_files import is_text
from socmc.results import RunFolder
from socmc.results.memory import RunSource, as_run, task_of
from socmc.support import figure_process, wording
from socmc.support.provenance import socmc_text
from socmc.verdict.findings import finding, finding_if_not_judged
from socmc.verdict.requirements import statement

_FINGERPRINT_DIGITS = 16


def write_report(folder: RunSource) -> Path:
    """Write a run's `report.html` again, from the tables that are stored in its folder. Nothing is simulated.

    Args:
        folder: The folder that the task wrote, as a path or a `RunFolder`.

    Returns:
        The path of `report.html`.
    """
    run = as_run("folder", folder)
    if not isinstance(run, RunFolder):
        raise InputError('folder: give the folder that the task wrote, as in sweep(study, "run"); write_report("run").')
    # If there is a figure process, it draws while this one builds the tables.
    with figure_process.ordered(run.location) as wait_for_images:
        info = run.info()
        view = view_of(run)
        template, variables = _template_and_variables(run)
        images = wait_for_images() or _draw_images(run)
    caveat_texts = [caveat.text for caveat in view.caveats]
    page = template.render(
        info=info,
        view=view,
        heading=_heading(run),
        warnings=[warning for warning in info.get("warnings", []) if warning not in caveat_texts],
        images=images,
        config=json.dumps(info.get("config", {}), indent=2, ensure_ascii=False),
        fingerprint=_fingerprint(info["identity"]),
        made_by=socmc_text(info.get("socmc")),
        **variables,
    )
    return run.write_text("report.html", page)


def _template_and_variables(run: RunFolder) -> tuple[jinja2.Template, dict[str, object]]:
    """The run's template, and the variables that it needs beside those of base.html.j2."""
    if document := document_of(run):
        return _template("document"), {
            "document": document,
            "title": (run.info().get("study", {}) | run.info())["title"],
        }
    return _template("sweep"), SweepPage(run).template_variables()


def _draw_images(run: RunFolder) -> dict[str, str]:
    from socmc.report.plots import rendering  # Matplotlib is slow to import, and the figure process may have drawn.

    return {name: rendering.as_data_uri(draw) for name, draw in drawing_functions(run).items()}


def _fingerprint(identity: JsonObject) -> str:
    text = json.dumps(identity, sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()[:_FINGERPRINT_DIGITS]


def _heading(run: RunFolder) -> list[str]:
    """The kind of run and its date."""
    info = run.info()
    is_replay = info.get("study", {}).get("replay")
    if task := task_of(run):
        kind = TASK_PAGES[task].heading
        if is_replay:
            kind += ", on a measured log"
    elif "situations" in info["study"]:
        kind = "Qualification in several situations"
    else:
        kind = "Replay of a measured log" if is_replay else "Sweep of a simulated cell"
    if "date" not in info:  # An earlier release stored none.
        return [kind]
    return [kind, f"{datetime.fromisoformat(info['date']):%Y-%m-%d %H:%M %Z}"]


def _alignments(table: pd.DataFrame) -> list[str]:
    """The CSS class of each column. The first column and the columns of text are aligned left, and numbers right."""
    return ["text" if index == 0 or is_text(table.iloc[:, index]) else "number" for index in range(table.shape[1])]


def _template(name: str) -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("socmc.report", "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        points=wording.points,
        percent=wording.percent,
        seconds=wording.seconds,
        significant=wording.significant,
        counted=wording.counted,
        finding=finding,
        finding_if_not_judged=finding_if_not_judged,
        statement=statement,
        alignments=_alignments,
    )
    return environment.get_template(f"{name}.html.j2")
