"""The figure of a field log's reference SOC."""

from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from socmc.report.plots import layout, palette

_LOGGED = "logged_"
_ANCHOR: dict[str, Any] = {
    "color": palette.BLACK,
    "marker": "o",
    "markersize": 2.5,
    "markerfacecolor": "white",
    "linestyle": "",
}


def reference_over_time(table: pd.DataFrame, labels: list[str]) -> Figure:
    """The reference with its anchors; the logged SOC's difference from it; and the capacity, if that was found."""
    is_anchored = "uncertainty" in table
    figure, axes = layout.panels(3 if is_anchored else 2, 1, 2.0)
    unit = layout.time_unit(table["time_s"].iloc[-1])
    time, colours = table["time_s"] / unit.seconds, palette.estimator_colours(labels)
    axes[0].plot(time, 100 * table["soc"], color=palette.BLACK, linewidth=0.8, label="reference")
    axes[1].axhline(0, color=palette.BLACK, linewidth=0.8)
    for column in (name for name in table if name.startswith(_LOGGED)):
        label = column.removeprefix(_LOGGED)
        axes[0].plot(time, 100 * table[column], color=colours[label], linewidth=0.7, label=layout.shortened(label))
        axes[1].plot(time, 100 * (table[column] - table["soc"]), color=colours[label], linewidth=0.7)
    if is_anchored:
        axes[0].plot(time, 100 * table["anchor_soc"], label="anchor", **_ANCHOR)
        axes[1].plot(time, 100 * (table["anchor_soc"] - table["soc"]), **_ANCHOR)
        _shade(axes[1], time, 0 * table["soc"], 100 * table["uncertainty"])
        axes[2].plot(time, table["capacity_ah"], color=palette.BLACK)
        _shade(axes[2], time, table["capacity_ah"], table["capacity_uncertainty_ah"])
        axes[2].set(title="Capacity", ylabel="Ah")
    axes[0].set(title="SOC", ylabel="%")
    axes[0].legend(loc="lower left", ncols=4)
    axes[1].set(title="Difference from the reference", ylabel="points")
    for ax in axes:
        ax.set(xlabel=unit.axis_label, xlim=(0, time.iloc[-1]))
    return figure


def _shade(ax: Axes, time: pd.Series, middle: pd.Series, half_width: pd.Series) -> None:
    ax.fill_between(time, middle - half_width, middle + half_width, color=palette.GREY, alpha=0.5, linewidth=0)
