"""A report's figures by name. The HTML file has them all, and a user can ask for one of them."""

from functools import partial
from typing import TYPE_CHECKING

from socmc.errors import InputError, as_list, check_name, check_type
from socmc.report.document import document_of
from socmc.report.pages.overlay import overlay_sections
from socmc.report.pages.sections import DrawFigure
from socmc.report.pages.sweep import SweepPage
from socmc.report.paper_style import PaperStyle
from socmc.results.memory import Run, RunSource, as_run, task_of

if TYPE_CHECKING:  # Matplotlib is slow to import, so the functions below import plots/ when they are called.
    from matplotlib.figure import Figure


def figures(run: RunSource, paper: PaperStyle | None = None) -> dict[str, "Figure"]:
    """Draw every figure of a run's report.

    Args:
        run: The run: its folder (a path or a `RunFolder`), or what its task returned.
        paper: The width and style for a paper. With None, the figures look as they do in the HTML report.

    Returns:
        The Matplotlib figures, by name.
    """
    return {name: _standalone(draw, paper) for name, draw in drawing_functions(as_run("run", run), paper).items()}


def figure(run: RunSource, name: str, paper: PaperStyle | None = None) -> "Figure":
    """Draw one figure of a run's report, without drawing the others.

    Args:
        run: The run: its folder (a path or a `RunFolder`), or what its task returned.
        name: The figure's name, which is a key of what `figures` returns. The error for an unknown name lists the
            choices.
        paper: The width and style for a paper. With None, the figure looks as it does in the HTML report.

    Returns:
        A Matplotlib figure, which you can change and save.
    """
    functions = drawing_functions(as_run("run", run), paper)
    return _standalone(functions[check_name("name", name, functions)], paper)


def _standalone(draw: DrawFigure, paper: PaperStyle | None) -> "Figure":
    from socmc.report.plots import for_paper, rendering

    return rendering.standalone(draw) if paper is None else for_paper.standalone(draw, paper)


def drawing_functions(run: Run, paper: PaperStyle | None = None) -> dict[str, DrawFigure]:
    """The function that draws each of the run's figures, by the figure's name."""
    if paper is None:
        return _load_figures(run) | _figures_of_the_page(run)
    functions = _load_figures(run, apart=True) | _figures_of_the_page(run)
    if not check_type("paper", paper, PaperStyle).overlay:
        return functions
    study = run.info().get("study", {})
    chosen = [check_name("report.overlay", label, study.get("estimators", ())) for label in as_list(paper.overlay)]
    traces = run.read_table("traces") if task_of(run) is None and run.has_table("traces") else None
    if not (sections := list(overlay_sections(traces, study, chosen))):
        raise InputError(
            "report.overlay: no scenario has a trace of all these estimators. Run a sweep with scenarios.only=N."
        )
    return functions | dict(section.figure for section in sections if section.figure)


def _figures_of_the_page(run: Run) -> dict[str, DrawFigure]:
    document = document_of(run)
    if document is None:
        return SweepPage(run).figures()
    return {section.figure.name: section.figure.draw for section in document.sections if section.figure}


def _load_figures(run: Run, *, apart: bool = False) -> dict[str, DrawFigure]:
    """The figures that show what was run. All tasks share them. With `apart`, each of several loads has its own."""
    from socmc.report.plots import load

    if not run.has_table("load"):
        return {}
    table = run.read_table("load")
    by_suffix = {"": table}
    if apart and "load" in table and table["load"].nunique() > 1:
        by_suffix = {
            f"_{number}_{rows['name'].iloc[0]}": rows for number, (_, rows) in enumerate(table.groupby("load"), 1)
        }
    functions: dict[str, DrawFigure] = {}
    for suffix, rows in by_suffix.items():
        functions[f"load{suffix}"] = partial(load.current_and_soc, rows)
        if "predicted_v" in rows and rows["predicted_v"].notna().any():
            functions[f"voltage{suffix}"] = partial(load.measured_and_predicted_voltage, rows)
    return functions
