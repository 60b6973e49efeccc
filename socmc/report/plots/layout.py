"""The layout that all figures share: a grid of panels, a legend above it, and the labels of the axes.

A name that ends in `_in` is a length in inches.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator, FuncFormatter, NullLocator

DPI = 130
_WIDTH_IN = 11.0
_ROW_GAP_IN = 0.8
_BOTTOM_MARGIN_IN = 0.55
_RIGHT_MARGIN_IN = 0.25
_LEGEND_COLUMNS = 5
_LONGEST_LABEL = 24
_MOST_DECADES = 10
"""A logarithmic axis over more decades than this gets no label at some of them."""


class TimeUnit(NamedTuple):
    name: str
    seconds: int

    @property
    def axis_label(self) -> str:
        return f"Time ({self.name})"


def time_unit(duration_s: float) -> TimeUnit:
    """The unit for a time axis of this length."""
    if duration_s <= 600:
        return TimeUnit("s", 1)
    if duration_s <= 5 * 3600:
        return TimeUnit("min", 60)
    if duration_s <= 48 * 3600:
        return TimeUnit("h", 3600)
    return TimeUnit("days", 86400)


def panels(
    count: int,
    columns: int,
    height_in: float = 2.1,
    *,
    left_in: float = 0.75,
    top_in: float = 0.35,
    column_gap_in: float = 0.8,
) -> tuple[Figure, list[Axes]]:
    """A figure as wide as the page, with `count` panels that are each `height_in` high.

    The margins are fixed, because Matplotlib's automatic layout would draw everything twice.
    """
    columns = min(columns, count)
    rows = math.ceil(count / columns)
    figure_height_in = top_in + rows * height_in + (rows - 1) * _ROW_GAP_IN + _BOTTOM_MARGIN_IN
    width_in = (_WIDTH_IN - left_in - _RIGHT_MARGIN_IN - (columns - 1) * column_gap_in) / columns
    figure = Figure(figsize=(_WIDTH_IN, figure_height_in), dpi=DPI)
    grid = figure.add_gridspec(
        rows,
        columns,
        left=left_in / _WIDTH_IN,
        right=1 - _RIGHT_MARGIN_IN / _WIDTH_IN,
        bottom=_BOTTOM_MARGIN_IN / figure_height_in,
        top=1 - top_in / figure_height_in,
        wspace=column_gap_in / width_in,
        hspace=_ROW_GAP_IN / height_in,
    )
    return figure, [figure.add_subplot(grid[index]) for index in range(count)]


def columns_for(count: int) -> int:
    """A number of columns in which so many panels leave few gaps."""
    if count in (2, 4):
        return 2
    return 3 if count <= 9 else 4


def legend_height(labels: Sequence[str]) -> float:
    """The top margin, in inches, that has room for `legend`."""
    return 0.25 + 0.22 * math.ceil(len(labels) / _LEGEND_COLUMNS)


def legend(figure: Figure, ax: Axes, labels: Sequence[str]) -> None:
    """Put a legend above the panels. It gives these labels to the first lines of `ax`."""
    lines = ax.lines[: len(labels)]
    figure.legend(lines, map(shortened, labels), loc="upper center", ncols=_LEGEND_COLUMNS, handlelength=3)


def shortened(label: str) -> str:
    """The label, without its middle if it is too long."""
    return label if len(label) <= _LONGEST_LABEL else f"{label[:12]}…{label[-11:]}"


def label_log_axis(axis: Axis, low: float, high: float) -> None:
    """Label a logarithmic axis with plain numbers, from the decade below `low` to the decade above `high`."""
    first = math.floor(math.log10(low))
    last = math.ceil(math.log10(high))
    stride = 1 + (last - first) // _MOST_DECADES
    decades = range(first, last + stride, stride)
    ticks = [digit * 10.0**decade for decade in decades for digit in _labelled_digits(low, high)]
    axis.set_major_locator(FixedLocator(ticks))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_locator(NullLocator())


def _labelled_digits(low: float, high: float) -> Sequence[int]:
    """The leading digits that get a label in each decade. A wider range has room for fewer of them."""
    if high > 1500 * low:
        return (1,)
    if high > 5 * low:
        return (1, 2, 5)
    return range(1, 10)
