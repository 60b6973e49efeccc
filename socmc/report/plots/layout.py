"""The layout that all figures share: a grid of panels, a legend above it, and the labels of the axes.

A figure is as wide as the report's page, unless it is drawn for a paper.
A name that ends in `_in` is a length in inches.
"""

import math
from collections.abc import Mapping, Sequence
from contextvars import ContextVar
from typing import Any, NamedTuple

import matplotlib as mpl
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.cm import ScalarMappable
from matplotlib.colorbar import Colorbar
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

PAPER_FONT_SIZE = 8.0
"""In points. It is about that of a journal's captions. The lengths below are for this size, and grow with the font."""
_PAPER_PANEL_IN = 2.6
"""The least width of a panel with its labels."""
_PAPER_SMALL_PANEL_IN = 1.6
"""The same for one of many panels that are alike."""
_PAPER_HEIGHT_SHARE = 0.6
"""Of a panel's height on the page."""
_PAPER_LABELS_IN = 0.6
"""The height of a panel's title, and of the labels below it."""
_FEWEST_SMALL_PANELS = 4
"""Fewer than this fit in a column at their full width."""

paper_width_in: ContextVar[float | None] = ContextVar("paper_width_in", default=None)
"""It is set while figures are drawn for a paper."""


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
    are_alike: bool = False,
) -> tuple[Figure, list[Axes]]:
    """A figure as wide as the page, with `count` panels that are each `height_in` high.

    The margins are fixed, because Matplotlib's automatic layout would draw everything twice. A paper has that layout.
    There the panels stand one below the other if their columns do not fit, unless they `are_alike` and many.
    """
    columns = min(columns, count)
    if paper_in := paper_width_in.get():
        return _panels_on_paper(paper_in, count, columns, height_in, are_alike and count >= _FEWEST_SMALL_PANELS)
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


def _panels_on_paper(
    width_in: float, count: int, columns: int, height_in: float, are_small: bool
) -> tuple[Figure, list[Axes]]:
    scale = max(mpl.rcParams["font.size"] / PAPER_FONT_SIZE, 1)
    if are_small:
        columns = min(columns, max(int(width_in / (scale * _PAPER_SMALL_PANEL_IN)), 1))
        height_in = min(height_in, width_in / columns / scale)
    elif columns * scale * _PAPER_PANEL_IN > width_in:
        columns = 1
    rows = math.ceil(count / columns)
    row_in = scale * (_PAPER_HEIGHT_SHARE * height_in + _PAPER_LABELS_IN)
    figure = Figure(figsize=(width_in, rows * row_in), layout="constrained")
    FigureCanvasAgg(figure)  # It measures the texts.
    grid = figure.add_gridspec(rows, columns)
    return figure, [figure.add_subplot(grid[index]) for index in range(count)]


def columns_for(count: int) -> int:
    """A number of columns in which so many panels leave few gaps."""
    if count in (2, 4):
        return 2
    return 3 if count <= 9 else 4


def like_panels(count: int, height_in: float = 2.1, *, top_in: float = 0.35) -> tuple[Figure, list[Axes]]:
    """As `panels`, for panels that are alike, such as one for each estimator."""
    return panels(count, columns_for(count), height_in, top_in=top_in, are_alike=True)


def is_in_first_column(ax: Axes) -> bool:
    place = ax.get_subplotspec()
    return place is None or place.is_first_col()


def _make_room(figure: Figure, height_in: float) -> None:
    figure.set_figheight(figure.get_figheight() + height_in)


def legend_height(labels: Sequence[str]) -> float:
    """The top margin, in inches, that has room for `legend`."""
    return 0.25 + 0.22 * math.ceil(len(labels) / _LEGEND_COLUMNS)


def legend(figure: Figure, ax: Axes, labels: Sequence[str]) -> None:
    """Put a legend above the panels. It gives these labels to the first lines of `ax`."""
    legend_of(figure, dict(zip(labels, ax.lines)))


def legend_of(figure: Figure, entries: Mapping[str, Artist], place: Any = "upper center", **options: Any) -> None:
    """Put a legend outside the panels. On paper it has as many columns as fit, and the figure grows by its height."""
    handles, labels = list(entries.values()), list(map(shortened, entries))
    options = {"handlelength": 3, **options}
    if not paper_width_in.get():
        figure.legend(handles, labels, loc=place, ncols=_LEGEND_COLUMNS, **options)
        return
    options = {"loc": f"outside {place}", "columnspacing": 1, **options}
    for columns in range(min(len(labels), _LEGEND_COLUMNS), 0, -1):
        drawn = figure.legend(handles, labels, ncols=columns, **options)
        for text in drawn.get_texts():  # Until the text has been escaped, LaTeX cannot measure it.
            text.set_usetex(False)
        box = drawn.get_window_extent()
        if columns == 1 or box.width < 0.92 * figure.bbox.width:
            break
        drawn.remove()
    for text in drawn.get_texts():
        text.set_usetex(None)
    _make_room(figure, box.height / figure.dpi)


def colour_bar(figure: Figure, image: ScalarMappable, title: str, **options: Any) -> Colorbar:
    """Put a colour bar above the panels."""
    if paper_width_in.get():
        _make_room(figure, _PAPER_LABELS_IN * mpl.rcParams["font.size"] / PAPER_FONT_SIZE)
        return figure.colorbar(image, ax=figure.axes, location="top", aspect=30, pad=0.02, label=title, **options)
    height_in = figure.get_figheight()
    ax = figure.add_axes((0.3, 1 - 0.42 / height_in, 0.4, 0.12 / height_in))
    ax.set_title(title, loc="center", fontweight="normal")
    return figure.colorbar(image, ax, orientation="horizontal", **options)


def shortened(label: str) -> str:
    """The label, without its middle if it is too long. On paper it is whole, and is broken into lines instead."""
    return label if paper_width_in.get() else on_one_line(label)


def on_one_line(label: str) -> str:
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
