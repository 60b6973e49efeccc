"""Draws a figure in the report's style, and gives it as an image for the page or as a figure for the user."""

import base64
import io
from contextlib import AbstractContextManager
from functools import partial
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator

from socmc.report.pages.sections import DrawFigure
from socmc.report.plots.layout import DPI

_MOST_UNLABELLED = 0.1
"""The share of an axis that may lie beyond its last label. A reader can extend a scale by eye about that far."""
_STYLE: dict[Any, object] = {  # Matplotlib's own type for these keys differs between its releases.
    "text.parse_math": False,
    "text.usetex": False,
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.titleweight": "bold",
    "axes.titlelocation": "left",
    "axes.titley": 1.0,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#8c959f",
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#eaeef2",
    "legend.frameon": False,
    "lines.linewidth": 1.4,
    "lines.markersize": 3.5,
}


def style() -> AbstractContextManager[None]:
    """A figure has the report's style if it is built and saved inside this context."""
    return mpl.rc_context(_STYLE)


def as_data_uri(draw: DrawFigure) -> str:
    """The figure as a PNG image that can be the source of an HTML `img`."""
    with style():
        png = _png(with_whole_axes_labelled(draw()))
    return f"data:image/png;base64,{base64.b64encode(png).decode()}"


def standalone(draw: DrawFigure) -> Figure:
    """The figure as the page has it, for use outside the style's context. A notebook shows it without pyplot."""
    with style():
        figure = with_whole_axes_labelled(draw())
        figure.draw_without_rendering()  # Ticks take their style when they are first drawn.
    return shown_in_notebooks(figure)


def shown_in_notebooks(figure: Figure) -> Figure:
    figure._repr_png_ = partial(_png, figure)  # type: ignore[attr-defined]
    return figure


def _png(figure: Figure) -> bytes:
    png = io.BytesIO()
    figure.savefig(
        png, format="png", dpi=DPI, facecolor="white", metadata={"Software": None}, pil_kwargs={"compress_level": 2}
    )
    return png.getvalue()


def with_whole_axes_labelled(figure: Figure) -> Figure:
    for ax in (each for each in figure.axes if each.get_label() != "<colorbar>"):
        _extend_to_next_tick(ax.xaxis)
        _extend_to_next_tick(ax.yaxis)
    return figure


def _extend_to_next_tick(axis: Axis) -> None:
    """If an end of the axis lies far beyond its last label, move that end out to the next tick."""
    limits = axis.get_view_interval()
    low, high = min(limits), max(limits)
    ticks = np.sort(axis.get_majorticklocs())
    shown = ticks[(ticks >= low) & (ticks <= high)]
    first, last = (shown[0], shown[-1]) if len(shown) else (high, low)
    # Distances are measured as they are drawn, which matters on a logarithmic axis.
    low_at, first_at, last_at, high_at = axis.get_transform().transform(np.array([low, first, last, high]))
    allowed = _MOST_UNLABELLED * (high_at - low_at)
    if first_at - low_at > allowed:
        low = max(ticks[ticks < low], default=low)
    if high_at - last_at > allowed:
        high = min(ticks[ticks > high], default=high)
    if (low, high) != (min(limits), max(limits)):
        axis.set_major_locator(FixedLocator(ticks.tolist()))
        set_limits = axis.axes.set_xlim if axis is axis.axes.xaxis else axis.axes.set_ylim
        set_limits((low, high) if limits[0] < limits[1] else (high, low))
