"""The figures of a map over gains. `points` has a row for each point that is shown, in the order of the grid.

Each value of an axis takes the same room, so a position on it is counted in points from its first value.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.collections import LineCollection
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from socmc.array_types import JsonObject
from socmc.report.plots import layout, palette
from socmc.verdict.gain_map import TAIL_ERROR


class _MappedMeasure(NamedTuple):
    column: str
    title: str
    scale: float


_PASS_RATE = _MappedMeasure("pass_rate", "Pass rate (%)", 100.0)
_MEASURES = (
    _PASS_RATE,
    _MappedMeasure(TAIL_ERROR, "Tail error (points)", 100.0),
    _MappedMeasure("median_settling_time_s", "Settling time (s)", 1.0),
    _MappedMeasure("median_jitter", "Jitter (points)", 100.0),
)
_MOST_TICKS = 5
_LEAST_RATIO = 2.0
"""A scale spans at least this ratio, so that a difference of rounding does not look like a slope."""
_WIDEST_RATIO = 1e4
"""Smaller values, 0 among them, get the colour of the scale's low end."""
_UNBOUNDED = "#d9d9d9"
_OUTLINE = "#e8112d"
_UNSTABLE: dict[str, Any] = {"facecolor": "none", "hatch": "////", "edgecolor": "#909090", "linewidth": 0}
_MET: dict[str, Any] = {"facecolor": "#d5ecd9", "linewidth": 0}
_MARKS = {"default": "o", "tuned": "*", "given": "s"}


def position_on(values: Sequence[float], value: float) -> float:
    """Between two values of one sign it goes by their ratio. A value beyond the axis is put at its end."""
    if len(values) == 1 or not values[0] < value < values[-1]:
        return 0.0 if value <= values[0] else len(values) - 1.0
    above = int(np.searchsorted(values, value))
    low, high = values[above - 1], values[above]
    share = math.log(value / low) / math.log(high / low) if low * high > 0 else (value - low) / (high - low)
    return above - 1 + share


def maps(points: pd.DataFrame, axes: Sequence[JsonObject], own_are: str, study: JsonObject) -> Figure:
    """A panel for each measure, over two gains."""
    shape = [len(axis["values"]) for axis in axes]

    def as_image(column: pd.Series) -> np.ndarray:
        return column.to_numpy().reshape(shape).T

    is_unstable = as_image(~points["stable"].fillna(True).astype(bool))
    figure, panels = layout.panels(len(_MEASURES), 2, 3.0, left_in=0.9, top_in=0.7, column_gap_in=1.1)
    edges = [np.arange(count + 1) - 0.5 for count in shape]
    has_unbounded = False
    for measure, ax in zip(_MEASURES, panels):
        values = np.ma.masked_invalid(as_image(measure.scale * points[measure.column]))
        has_unbounded |= np.ma.is_masked(values)
        if measure is _PASS_RATE:
            norm, colours = Normalize(0, 100), colormaps["viridis"]
        else:
            norm, colours = LogNorm(*_range_of(values, values[~is_unstable]), clip=True), colormaps["viridis_r"]
        image = ax.pcolormesh(*edges, values, norm=norm, cmap=colours.with_extremes(bad=_UNBOUNDED), rasterized=True)
        bar = figure.colorbar(image, ax=ax, pad=0.03)
        if measure is not _PASS_RATE:
            layout.label_log_axis(bar.ax.yaxis, norm.vmin or 1, norm.vmax or 1)
        ax.pcolor(*edges, np.ma.masked_where(~is_unstable, is_unstable), **_UNSTABLE)
        ax.add_collection(LineCollection(_outline(as_image(points["met"])), colors=_OUTLINE, clip_on=False, zorder=3))
        marks = _draw_marks(ax, axes, own_are)
        ax.set(title=measure.title)
        ax.grid(False)
        _label(ax.xaxis, axes[0])
        _label(ax.yaxis, axes[1])
    entries: dict[str, Artist] = {**marks}
    if points["met"].any():
        entries["requirements met"] = Line2D([], [], color=_OUTLINE)
    if is_unstable.any():
        entries["unstable"] = Patch(**_UNSTABLE)
    if has_unbounded:
        entries["unbounded"] = Patch(color=_UNBOUNDED)
    layout.legend_of(figure, entries)
    return figure


def _range_of(values: np.ma.MaskedArray, of_stable_gains: np.ma.MaskedArray) -> tuple[float, float]:
    """The errors of unstable gains would take up most of the scale."""
    found = (of_stable_gains if of_stable_gains.count() else values).compressed()
    high = found.max(initial=0) or 1.0
    low = max(found[found > 0].min(initial=high), high / _WIDEST_RATIO)
    return min(low, high / _LEAST_RATIO), high


def _outline(inside: np.ndarray) -> list[list[tuple[float, float]]]:
    """The edges between the tiles that are inside and those that are not."""
    padded = np.pad(inside, 1)
    upright = [[(x - 0.5, y - 0.5), (x - 0.5, y + 0.5)] for y, x in np.argwhere(np.diff(padded, axis=1)[1:-1])]
    level = [[(x - 0.5, y - 0.5), (x + 0.5, y - 0.5)] for y, x in np.argwhere(np.diff(padded, axis=0)[:, 1:-1])]
    return upright + level


def _marked(axes: Sequence[JsonObject], own_are: str) -> dict[str, list[float]]:
    """The position of the default gains and of the study's own, on each axis."""
    keys = {"default": "default", own_are: "own"}
    return {
        name: [position_on(axis["values"], axis[key]) for axis in axes]
        for name, key in keys.items()
        if all(axis[key] is not None for axis in axes)
    }


def _draw_marks(ax: Axes, axes: Sequence[JsonObject], own_are: str) -> dict[str, Artist]:
    marks: dict[str, Artist] = {}
    for name, position in _marked(axes, own_are).items():
        size = 11 if name == "tuned" else 6
        look: dict[str, Any] = {
            "markersize": size,
            "markerfacecolor": "white",
            "markeredgecolor": palette.BLACK,
            "clip_on": False,
        }
        (marks[f"{name} gains"],) = ax.plot(*position, _MARKS[name], zorder=4, **look)
    return marks


def _label(axis: Axis, of_gain: JsonObject) -> None:
    values = of_gain["values"]
    decades = [10.0**power for power in range(-30, 30) if 0 < values[0] <= 10.0**power <= values[-1]]
    ticks = decades if len(decades) > 2 else values
    ticks = ticks[:: math.ceil(len(ticks) / _MOST_TICKS)]
    axis.set_ticks([position_on(values, tick) for tick in ticks], [f"{tick:.2g}" for tick in ticks])
    axis.set_ticks([], minor=True)
    axis.set_label_text(f"{of_gain['given']} ({of_gain['unit']})" if of_gain["unit"] else of_gain["given"])


def curves(points: pd.DataFrame, axes: Sequence[JsonObject], own_are: str, study: JsonObject) -> Figure:
    """A panel for each measure, over one gain. A curve has a gap where its measure is unbounded."""
    (label,) = labels = study["estimators"]
    figure, panels = layout.panels(len(_MEASURES), 2, top_in=0.7)
    is_unstable = ~points["stable"].fillna(True).astype(bool)
    shadings = {"requirements met": (points["met"], _MET), "unstable": (is_unstable, _UNSTABLE)}
    entries: dict[str, Artist] = {}
    for measure, ax in zip(_MEASURES, panels):
        values = np.ma.masked_invalid(measure.scale * points[measure.column].to_numpy())
        if measure is _PASS_RATE:
            ax.set_ylim(-3, 103)
        else:
            low, high = _range_of(values, values)
            values = np.ma.maximum(values, low)
            ax.set(yscale="log", ylim=(low / 1.3, high * 1.3))
            layout.label_log_axis(ax.yaxis, *ax.get_ylim())
        ax.plot(values, **palette.estimator_line(label, labels))
        for name, (flags, look) in shadings.items():
            for place in np.flatnonzero(flags):
                entries[name] = ax.axvspan(place - 0.5, place + 0.5, zorder=0, **look)
        for name, (position,) in _marked(axes, own_are).items():
            dashes = ":" if name == "default" else "--"
            entries[f"{name} gains"] = ax.axvline(position, color=palette.BLACK, linestyle=dashes, linewidth=1)
        ax.set(title=measure.title, xlim=(-0.5, len(points) - 0.5))
        _label(ax.xaxis, axes[0])
    layout.legend_of(figure, entries)
    return figure
