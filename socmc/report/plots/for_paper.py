"""Draws a figure at a column's width, in the user's own Matplotlib style."""

import io
import os
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import matplotlib as mpl
import matplotlib.style
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from socmc.errors import InputError, as_list, check_name, wrong_type
from socmc.report.pages.sections import DrawFigure
from socmc.report.plots import layout, palette, rendering, text_fitting

if TYPE_CHECKING:
    from socmc.report.paper_style import PaperStyle

_UNLESS_CHOSEN: dict[Any, object] = {  # Matplotlib's own type for these keys differs between its releases.
    "font.size": layout.PAPER_FONT_SIZE,
    "axes.titlesize": "medium",
    "axes.formatter.useoffset": False,
    "legend.frameon": False,
    "lines.linewidth": 1.0,
    "lines.markersize": 3.0,
    "savefig.dpi": 300,
    "pdf.fonttype": 42,  # Many publishers refuse Matplotlib's default, which is Type 3.
}
"""Matplotlib's defaults are for a screen. These take their place, except where the user has chosen a value."""
_ALWAYS: dict[Any, object] = {
    "text.parse_math": False,  # A label with two dollar signs is no formula.
    "savefig.bbox": None,  # The file must have the width that was asked for.
    "figure.autolayout": False,
    "svg.hashsalt": "socmc",  # The same run then gives the same bytes.
}
_WITHOUT_DATE = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}
_LINE_KEYS = ("color", "linestyle", "marker", "linewidth")


def _styles(style: object) -> list[Any]:
    return [os.path.expanduser(each) if isinstance(each, str | os.PathLike) else each for each in as_list(style)]


def check_styles(style: object) -> None:
    for each in _styles(style):
        if not isinstance(each, str):
            raise wrong_type("report.style", each, "the name of a Matplotlib style, or the path of its file")
        try:
            if "://" in each:  # Matplotlib would fetch it.
                raise OSError
            with mpl.style.context(each):
                pass
        except (OSError, ValueError, ImportError):
            names = ", ".join(name for name in mpl.style.available if not name.startswith("seaborn"))
            raise InputError(
                f"report.style: '{each}' is neither a style file in UTF-8 nor a style such as {names}."
            ) from None


def check_lines(lines: object) -> None:
    example = "a mapping such as {mine:{color:red,linestyle:dashed}}"
    if not isinstance(lines, Mapping | None):
        raise wrong_type("report.lines", lines, example)
    for label, line in (lines or {}).items():
        if not isinstance(line, Mapping):
            raise wrong_type("report.lines", lines, example)
        keys = {check_name(f"report.lines.{label}", key, _LINE_KEYS): value for key, value in line.items()}
        try:
            Line2D([], [], **keys)
        except (ValueError, TypeError) as error:
            raise InputError(f"report.lines.{label}: {error}.") from None


def _chosen_keys() -> set[str]:
    """The settings that the user has changed in Python, or written in a matplotlibrc."""
    chosen = {key for key in _UNLESS_CHOSEN if mpl.rcParams[key] != mpl.rcParamsDefault[key]}
    if Path(own_file := mpl.matplotlib_fname()).parent != Path(mpl.get_data_path()):
        chosen |= set(mpl.rc_params_from_file(own_file, use_default_template=False))
    return chosen


@contextmanager
def _on_paper(paper: "PaperStyle") -> Iterator[None]:
    chosen = _chosen_keys()
    defaults = {key: value for key, value in _UNLESS_CHOSEN.items() if key not in chosen}
    width = layout.paper_width_in.set(float(paper.width_in))
    lines = palette.chosen_lines.set(paper.lines)  # type: ignore[arg-type]
    try:
        with mpl.style.context([defaults, *_styles(paper.style)]), mpl.rc_context(_ALWAYS):
            yield
    except RuntimeError as error:
        if "latex" not in str(error).lower():
            raise
        first_lines = " ".join(str(error).splitlines()[:2])
        raise InputError(f"report.style: your style has text.usetex, and LaTeX failed. {first_lines}") from None
    finally:
        layout.paper_width_in.reset(width)
        palette.chosen_lines.reset(lines)


def _drawn(draw: DrawFigure) -> Figure:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "constrained_layout not applied")  # Only until the long texts are broken.
        figure = rendering.with_whole_axes_labelled(draw())
        text_fitting.fit(figure)
    return figure


def standalone(draw: DrawFigure, paper: "PaperStyle") -> Figure:
    with _on_paper(paper):
        return rendering.shown_in_notebooks(_drawn(draw))


def as_file(draw: DrawFigure, paper: "PaperStyle", format: str) -> bytes:
    content = io.BytesIO()
    with _on_paper(paper):
        _drawn(draw).savefig(content, format=format, metadata=_WITHOUT_DATE[format])
    return content.getvalue()
