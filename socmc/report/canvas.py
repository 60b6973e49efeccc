"""What all figures share: style, a grid of panels, and the way into the page."""

import base64
import io
import math
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from functools import partial
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator, FuncFormatter, NullLocator

INK, MEASURED = "#24292f", "#aab1b9"

_LEGEND_COLUMNS, _MOST_DECADES = 5, 10
_WIDTH_IN, _DPI = 11.0, 130
_UNLABELLED = 0.1
"""The share of an axis that may lie past its last label. The eye can carry a scale about that far."""
_STYLE: Any = {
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
    """Build and encode figures inside this context."""
    return mpl.rc_context(_STYLE)


def legend_height(labels: Sequence[str]) -> float:
    return 0.25 + 0.22 * math.ceil(len(labels) / _LEGEND_COLUMNS)


def legend(figure: Figure, ax: Axes, labels: Sequence[str]) -> None:
    """Name the first lines of `ax`, above the figure."""
    figure.legend(
        ax.lines[: len(labels)], map(short, labels), loc="upper center", ncols=_LEGEND_COLUMNS, handlelength=3
    )


def panels(
    count: int,
    columns: int,
    height_in: float = 2.1,
    *,
    left_in: float = 0.75,
    top_in: float = 0.35,
    gutter_in: float = 0.8,
) -> tuple[Figure, list[Axes]]:
    """A page-wide figure. Margins are fixed, because automatic layout would draw everything twice."""
    columns = min(columns, count)
    rows = math.ceil(count / columns)
    gap_in, bottom_in, right_in = 0.8, 0.55, 0.25
    total_in = top_in + rows * height_in + (rows - 1) * gap_in + bottom_in
    width_in = (_WIDTH_IN - left_in - right_in - (columns - 1) * gutter_in) / columns
    figure = Figure(figsize=(_WIDTH_IN, total_in), dpi=_DPI)
    grid = figure.add_gridspec(
        rows,
        columns,
        left=left_in / _WIDTH_IN,
        right=1 - right_in / _WIDTH_IN,
        bottom=bottom_in / total_in,
        top=1 - top_in / total_in,
        wspace=gutter_in / width_in,
        hspace=gap_in / height_in,
    )
    return figure, [figure.add_subplot(grid[index]) for index in range(count)]


def columns_for(count: int) -> int:
    """A number of columns that leaves few gaps."""
    return 2 if count in (2, 4) else 3 if count <= 9 else 4


def label_log_axis(axis: Axis, low: float, high: float) -> None:
    """Plain numbers on a logarithmic axis that spans `low` to `high`, and the next beyond each end."""
    steps: Sequence[float] = (1,) if high > 1500 * low else (1, 2, 5) if high > 5 * low else range(1, 10)
    first, last = math.floor(math.log10(low)), math.ceil(math.log10(high))
    stride = 1 + (last - first) // _MOST_DECADES
    decades = range(first, last + stride, stride)
    axis.set_major_locator(FixedLocator([step * 10.0**decade for decade in decades for step in steps]))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_locator(NullLocator())


def short(label: str) -> str:
    return label if len(label) <= 24 else f"{label[:12]}…{label[-11:]}"


def time_unit(duration_s: float) -> tuple[int, str]:
    """The unit for an axis of this length, in seconds and by name."""
    longest = {(1, "s"): 600, (60, "min"): 5 * 3600, (3600, "h"): 48 * 3600}
    return next((unit for unit, most_s in longest.items() if duration_s <= most_s), (86400, "days"))


def _label_whole_range(axis: Axis) -> None:
    """Widen the axis to the next tick at an end that would otherwise run far past its last label."""
    limits, ticks, place = axis.get_view_interval(), np.sort(axis.get_majorticklocs()), axis.get_transform().transform
    low, high = min(limits), max(limits)
    shown = ticks[(ticks >= low) & (ticks <= high)]
    first, last = (shown[0], shown[-1]) if len(shown) else (high, low)
    bottom, first_at, last_at, top = place(np.array([low, first, last, high]))
    if first_at - bottom > _UNLABELLED * (top - bottom):
        low = max(ticks[ticks < low], default=low)
    if top - last_at > _UNLABELLED * (top - bottom):
        high = min(ticks[ticks > high], default=high)
    if (low, high) != (min(limits), max(limits)):
        axis.set_major_locator(FixedLocator(ticks.tolist()))
        set_limits = axis.axes.set_xlim if axis is axis.axes.xaxis else axis.axes.set_ylim
        set_limits((low, high) if limits[0] < limits[1] else (high, low))


def _drawn(make: Callable[[], Figure]) -> Figure:
    figure = make()
    for ax in figure.axes:
        _label_whole_range(ax.xaxis)
        _label_whole_range(ax.yaxis)
    return figure


def _png(figure: Figure) -> bytes:
    png = io.BytesIO()
    figure.savefig(
        png, format="png", dpi=_DPI, facecolor="white", metadata={"Software": None}, pil_kwargs={"compress_level": 2}
    )
    return png.getvalue()


def encode(make: Callable[[], Figure]) -> str:
    """The figure as a PNG data URI."""
    with style():
        return f"data:image/png;base64,{base64.b64encode(_png(_drawn(make))).decode()}"


def standalone(make: Callable[[], Figure]) -> Figure:
    """The figure as the page has it, for use outside the style's context. A notebook shows it without pyplot."""
    with style():
        figure = _drawn(make)
        figure.draw_without_rendering()  # Ticks take their style when they are first drawn.
    figure._repr_png_ = partial(_png, figure)  # type: ignore[attr-defined]
    return figure
