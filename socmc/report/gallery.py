"""A report's figures by name, for the page and for whoever wants one of them."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

from socmc.errors import check_name
from socmc.report.document import document_of
from socmc.results.memory import Run, as_run

if TYPE_CHECKING:  # Matplotlib is slow to import, so each function here does that for itself.
    from matplotlib.figure import Figure

Makers = dict[str, Callable[[], "Figure"]]


def figures(run: Any) -> dict[str, "Figure"]:
    """Every figure of a run's report, by name. `run` is its folder, or what its task returned."""
    from socmc.report import canvas

    return {name: canvas.standalone(make) for name, make in makers(as_run("run", run)).items()}


def figure(run: Any, name: str) -> "Figure":
    """One of `figures(run)`, without drawing the others."""
    from socmc.report import canvas

    found = makers(as_run("run", run))
    return canvas.standalone(found[check_name("name", name, found)])


def makers(run: Run) -> Makers:
    from socmc.report.sweep import SweepReport

    document = document_of(run)
    if document is None:
        return _of_load(run) | SweepReport(run).figures()
    return _of_load(run) | dict(section.figure for section in document.sections if section.figure)


def _of_load(run: Run) -> Makers:
    """The figures that say what was run."""
    from socmc.report import load_figures

    if not run.has_table("load"):
        return {}
    table = run.read_table("load")
    found: Makers = {"load": partial(load_figures.loads, table)}
    if "predicted_v" in table:
        found["voltage"] = partial(load_figures.voltages, table)
    return found
