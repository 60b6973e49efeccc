"""Makes the texts of a narrow figure fit. Long ones are broken into lines, and crowded ticks lose some labels."""

import itertools
import math
import textwrap
from collections.abc import Callable, Iterator
from typing import Any

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.text import Text
from matplotlib.ticker import FixedLocator, FuncFormatter, ScalarFormatter
from matplotlib.transforms import Bbox

from socmc.report.plots.layout import is_in_first_column
from socmc.report.table_files import latex_text

_PASSES = 3
"""Breaking a text makes the panels smaller, and that can make another text too long."""
_SHORTEST_LINE = 8
_TITLE_PLACES: tuple[Any, ...] = ("left", "center", "right")
_TICK_GAP = 0.25
"""The least room between the labels of two ticks along a level axis, in font sizes."""


def fit(figure: Figure) -> None:
    """The figure must have a constrained layout. It is fixed afterwards."""
    _drop_repeated_labels(figure)
    wordings = {text: text.get_text() for text in _own_texts(figure)}
    for text, wording in wordings.items():
        _set(text, wording)
    for axis in _axes_of(figure):
        _prepare_ticks(axis)
    for legend in figure.legends:
        for text in legend.get_texts():
            _break(text, wordings[text], 0.75 * figure.bbox.width)
    figure.draw_without_rendering()
    for _ in range(_PASSES):
        before = [text.get_text() for text in wordings]
        for ax in figure.axes:
            _fit_panel(ax, wordings)
        figure.draw_without_rendering()
        if before == [text.get_text() for text in wordings]:
            break
    for axis in _axes_of(figure):
        _thin_ticks(axis)
    figure.draw_without_rendering()
    figure.set_layout_engine("none")


def _drop_repeated_labels(figure: Figure) -> None:
    """A panel needs no labels at its side if its left neighbour has the same quantity on the same scale."""
    panels = [ax for ax in figure.axes if ax.get_subplotspec() and ax.get_label() != "<colorbar>"]
    for left, ax in reversed(list(itertools.pairwise(panels))):
        if not is_in_first_column(ax) and ax.get_ylabel() == left.get_ylabel():
            ax.set_ylabel("")
            ax.tick_params(axis="y", labelleft=ax.get_ylim() != left.get_ylim())


def _axes_of(figure: Figure) -> Iterator[Axis]:
    return (axis for ax in figure.axes for axis in (ax.xaxis, ax.yaxis))


def _titles(ax: Axes) -> list[Text]:
    written = {ax.get_title(place) for place in _TITLE_PLACES} - {""}
    return [child for child in ax.get_children() if type(child) is Text and child.get_text() in written]


def _own_texts(figure: Figure) -> Iterator[Text]:
    """All but the labels of ticks, which Matplotlib writes anew whenever it draws."""
    for ax in figure.axes:
        yield from (*_titles(ax), ax.xaxis.label, ax.yaxis.label, *ax.texts)
    for legend in figure.findobj(Legend):
        yield from legend.get_texts()


def _as_drawn(wording: str) -> str:
    """The text that Matplotlib must be given to show these words."""
    return "\n".join(map(latex_text, wording.split("\n"))) if mpl.rcParams["text.usetex"] else wording


def _set(text: Text, wording: str) -> None:
    text.set_text(_as_drawn(wording))


def _prepare_ticks(axis: Axis) -> None:
    formatter = axis.get_major_formatter()
    if isinstance(formatter, FuncFormatter):
        wording: Callable[..., str] = formatter
        axis.set_major_formatter(lambda value, place: _as_drawn(wording(value, place)))
    elif isinstance(formatter, ScalarFormatter):  # A style may have these numbers written as formulas.
        for text in (*axis.get_majorticklabels(), axis.get_offset_text()):
            text.set_parse_math(True)


def _fit_panel(ax: Axes, wordings: dict[Text, str]) -> None:
    box = ax.get_window_extent()
    for title in _titles(ax):
        _break(title, wordings[title], box.width)
        legend = ax.get_legend()
        if legend and legend.get_window_extent().overlaps(title.get_window_extent()):
            place = next(each for each in _TITLE_PLACES if ax.get_title(each))
            rise_pt = 72 * (legend.get_window_extent().y1 - box.y1) / ax.figure.dpi
            ax.set_title(title.get_text(), loc=place, pad=rise_pt + 1)
    _break(ax.xaxis.label, wordings[ax.xaxis.label], box.width)
    _break(ax.yaxis.label, wordings[ax.yaxis.label], box.height)


def _break(text: Text, wording: str, room: float) -> None:
    """Break the text into ever shorter lines, until it is no longer than `room` pixels."""

    def length() -> float:
        box = text.get_window_extent()
        return box.height if text.get_rotation() else box.width

    characters = max(map(len, text.get_text().split("\n")))
    while characters > _SHORTEST_LINE and length() > room:
        characters = max(min(characters - 1, math.ceil(1.1 * characters * room / length())), _SHORTEST_LINE)
        _set(text, textwrap.fill(wording, characters))


def _thin_ticks(axis: Axis) -> None:
    """The ticks are fixed as they are now. Where two labels would touch, the rounder number keeps its label."""
    low, high = sorted(axis.get_view_interval())
    slack = 1e-9 * (high - low) if axis.get_scale() == "linear" else 0
    ticks = zip(axis.get_majorticklocs(), axis.get_majorticklabels())
    shown = {value: label for value, label in ticks if low - slack <= value <= high + slack}
    is_level = axis is axis.axes.xaxis
    kept: dict[float, Bbox] = {}
    for value in sorted(shown, key=lambda each: _is_not_round(each) if axis.get_scale() != "linear" else False):
        gap = _TICK_GAP * is_level * float(shown[value].get_fontsize()) * axis.figure.dpi / 72
        box = shown[value].get_window_extent().padded(gap, 0)
        if not any(box.overlaps(other) for other in kept.values()):
            kept[value] = box
    if len(kept) < len(shown):
        axis.set_ticks(list(shown), [label.get_text() if value in kept else "" for value, label in shown.items()])
    else:
        axis.set_major_locator(FixedLocator(list(shown)))


def _is_not_round(value: float) -> bool:
    return value != 0 and not math.isclose(math.log10(abs(value)), round(math.log10(abs(value))), abs_tol=1e-9)
