"""A report's figures by name. The HTML file has them all, and a user can ask for one of them."""

from functools import partial
from typing import TYPE_CHECKING

from socmc.errors import check_name
from socmc.report.document import document_of
from socmc.report.pages.sections import DrawFigure
from socmc.report.pages.sweep import SweepPage
from socmc.results.memory import Run, RunSource, as_run

if TYPE_CHECKING:  # Matplotlib is slow to import, so the functions below import plots/ when they are called.
    from matplotlib.figure import Figure


def figures(run: RunSource) -> dict[str, "Figure"]:
    """Every figure of a run's report, by name. `run` is its folder, or what its task returned."""
    from socmc.report.plots import rendering

    return {name: rendering.standalone(draw) for name, draw in drawing_functions(as_run("run", run)).items()}


def figure(run: RunSource, name: str) -> "Figure":
    """One of `figures(run)`. The others are not drawn."""
    from socmc.report.plots import rendering

    functions = drawing_functions(as_run("run", run))
    return rendering.standalone(functions[check_name("name", name, functions)])


def drawing_functions(run: Run) -> dict[str, DrawFigure]:
    """The function that draws each of the run's figures, by the figure's name."""
    document = document_of(run)
    if document is None:
        return _load_figures(run) | SweepPage(run).figures()
    of_sections = {section.figure.name: section.figure.draw for section in document.sections if section.figure}
    return _load_figures(run) | of_sections


def _load_figures(run: Run) -> dict[str, DrawFigure]:
    """The figures that show what was run. All tasks share them."""
    from socmc.report.plots import load

    if not run.has_table("load"):
        return {}
    table = run.read_table("load")
    functions: dict[str, DrawFigure] = {"load": partial(load.current_and_soc, table)}
    if "predicted_v" in table:
        functions["voltage"] = partial(load.measured_and_predicted_voltage, table)
    return functions
