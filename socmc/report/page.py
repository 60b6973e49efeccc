"""report.html: one self-contained page."""

import json
from pathlib import Path

import jinja2

from socmc.report import wording
from socmc.report.document import document_of
from socmc.results import RunFolder


def write_report(folder: RunFolder) -> Path:
    """Write the page of whichever task ran in the folder, from the tables stored there."""
    from socmc.report import canvas, sweep  # Matplotlib is slow to import, and nothing else needs it.

    info = folder.info()
    if document := document_of(folder):
        with canvas.style():
            images = [section.figure and canvas.encode(section.figure()) for section in document.sections]
        template, contents = "document", {"document": document, "images": images}
    else:
        template, contents = "sweep", sweep.contents(folder)
    config = json.dumps(info.get("config", {}), indent=2, ensure_ascii=False)
    return folder.write_text("report.html", _template(template).render(info=info, config=config, **contents))


def _template(name: str) -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("socmc.report", "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    for text in (wording.points, wording.percent, wording.seconds, wording.counted, wording.finding, wording.context):
        environment.filters[text.__name__] = text
    return environment.get_template(f"{name}.html.j2")
