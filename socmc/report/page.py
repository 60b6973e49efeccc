"""report.html: one self-contained page."""

import hashlib
import json
from datetime import datetime
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

from socmc.errors import InputError
from socmc.report import gallery
from socmc.report.document import document_of, view_of
from socmc.report.sweep import SweepReport
from socmc.results import RunFolder
from socmc.results.memory import as_run, task_of
from socmc.support import figure_process, wording
from socmc.verdict.findings import finding
from socmc.verdict.requirements import statement

_KINDS = {
    "identify": "Fit of a cell",
    "tune": "Tuning of gains",
    "sensitivity": "Sensitivity analysis",
    "worst_case": "Search for the worst case",
    "failure": "Probability of failure",
    "analyze": "Analysis of the model",
    "compare": "Comparison of runs",
}


def write_report(folder: Any) -> Path:
    """Write the page of whichever task ran in the folder, from the tables stored there."""
    run = as_run("folder", folder)
    if not isinstance(run, RunFolder):
        raise InputError('folder: give the folder that the task wrote, as in sweep(study, "run"); write_report("run").')
    with figure_process.ordered(run.path) as painted:
        info, view = run.info(), view_of(run)
        if document := document_of(run):
            template, contents = _template("document"), {"document": document, "title": info["title"]}
        else:
            template, contents = _template("sweep"), SweepReport(run).contents()
        images = painted() or _images(run)
    page = template.render(
        info=info,
        view=view,
        heading=_heading(run),
        warnings=[
            warning for warning in info.get("warnings", []) if warning not in [caveat.text for caveat in view.caveats]
        ],
        images=images,
        config=json.dumps(info.get("config", {}), indent=2, ensure_ascii=False),
        fingerprint=hashlib.sha256(json.dumps(info["identity"], sort_keys=True).encode()).hexdigest()[:16],
        **contents,
    )
    return run.write_text("report.html", page)


def _images(run: RunFolder) -> dict[str, str]:
    from socmc.report import canvas  # Matplotlib is slow to import, and nothing else needs it.

    return {name: canvas.encode(make) for name, make in gallery.makers(run).items()}


def _heading(run: RunFolder) -> list[str]:
    """The kind of run and its date. An earlier release stored no date."""
    info, task = run.info(), task_of(run)
    replay = info.get("study", {}).get("replay")
    kind = "Replay of a measured log" if replay else "Sweep of a simulated cell"
    if task:
        kind = _KINDS[task] + ", on a measured log" * bool(replay)
    return [kind, f"{datetime.fromisoformat(info['date']):%Y-%m-%d %H:%M %Z}"] if "date" in info else [kind]


def alignments(table: pd.DataFrame) -> list[str]:
    """A class for each column: the first, and those of words, go to the left."""
    as_text = [table.iloc[:, place].astype(str).str.match("[^\\W\\d]|±").all() for place in range(table.shape[1])]
    return ["text" if words or not place else "number" for place, words in enumerate(as_text)]


def _template(name: str) -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("socmc.report", "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    for text in (wording.points, wording.percent, wording.seconds, wording.counted, finding, statement, alignments):
        environment.filters[text.__name__] = text
    return environment.get_template(f"{name}.html.j2")
