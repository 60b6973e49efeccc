"""Figures of a pack: how far its cells lie apart, which cell limits it, and what each method of estimating costs."""

from collections.abc import Mapping
from itertools import product

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator, MaxNLocator

from socmc.array_types import JsonObject
from socmc.report.plots import layout, palette

_METHOD_MARKERS = {"mean": "o", "each": "s", "bar_delta": "^"}
_COST_LABELS = {"operations": "Operations per step", "state_bytes": "Bytes of state"}
_COST_MARGIN = 2.5
"""The axis of costs reaches this ratio beyond the data at each end.

A narrower logarithmic axis would get a label at each digit, and labels of thousands would overlap.
"""
_MOST_CELL_TICKS = 6
"""So many fit in a third of the page's width."""
_ROOM_FOR_LEGEND = 1.4
"""The panel of the limiting cell is higher than its bars by this ratio."""


def cell_spread(traces: pd.DataFrame, study: JsonObject) -> Figure:
    """The spread of the cells over time, and the cell that limits the pack. `traces` are those of one estimator.

    A log has no true SOC for each cell, so a replay shows only the spread of the voltages.
    """
    is_simulated = "least_soc" in traces
    figure, axes = layout.panels(3 if is_simulated else 1, 3, 1.9)
    unit = layout.time_unit(study["duration_s"])
    spreads = {}
    if is_simulated:
        spreads["Highest minus lowest SOC (points)"] = 100 * (traces["most_soc"] - traces["least_soc"])
        _draw_limiting_cell(axes[2], traces, study["series"])
    spreads["Highest minus lowest voltage (mV)"] = 1e3 * (traces["most_voltage_v"] - traces["least_voltage_v"])
    for (title, spread), ax in zip(spreads.items(), axes):
        quantiles = spread.astype(float).groupby(traces["time_s"]).quantile(np.array([0.05, 0.5, 0.95]))
        time = quantiles.index.unique(0) / unit.seconds
        low, median, high = quantiles.to_numpy().reshape(-1, 3).T
        ax.fill_between(time, low, high, color=palette.colour(0), alpha=0.3, linewidth=0)
        ax.plot(time, median, color=palette.colour(0))
        ax.set(title=title, xlabel=unit.axis_label, ylim=(0, None))
    return figure


def _draw_limiting_cell(ax: Axes, traces: pd.DataFrame, series: int) -> None:
    """Draw two bars for each cell: how often it would be the first to be empty, and the first to be full."""
    cell_numbers = np.arange(1, series + 1)
    bar_width = 0.4
    for side, (column, label) in enumerate({"empties_first": "empties first", "fills_first": "fills first"}.items()):
        shares = 100 * np.bincount(traces[column].astype(int), minlength=series + 1)[1:] / len(traces)
        centres = cell_numbers + bar_width * side - bar_width / 2
        ax.bar(centres, shares, bar_width, color=palette.colour(side), label=label)
    ax.set(title="The cell that limits the pack", xlabel="Cell", ylabel="Share of the time (%)")
    ax.set(xlim=(0.5, series + 0.5), ylim=(0, _ROOM_FOR_LEGEND * ax.get_ylim()[1]))
    ax.xaxis.set_major_locator(FixedLocator(range(1, series + 1), nbins=_MOST_CELL_TICKS))
    ax.legend(loc="upper right")


def draw_cells(soc_ax: Axes, cell_ax: Axes, trace: pd.DataFrame, time: pd.Series, line: palette.LineStyle) -> None:
    """Draw two panels of one scenario.

    One has the lowest and the highest SOC of the cells, minus the pack's true SOC. The other has the number of the cell
    that would be empty first.
    """

    def estimate_minus_pack(column: str) -> pd.Series:
        return 100 * (trace[column] - trace["soc_true"]).clip(-1, 1)

    if "least_soc" in trace:
        below = 100 * (trace["least_soc"] - trace["soc_true"])
        above = 100 * (trace["most_soc"] - trace["soc_true"])
        soc_ax.fill_between(time, below, above, color=palette.GREY, linewidth=0, label="truth")
        cell_ax.plot(time, trace["empties_first"], color=palette.GREY, linewidth=4, drawstyle="steps-post")
    if "estimated_least_soc" in trace and trace["estimated_least_soc"].notna().any():
        thin = line | {"linewidth": 1}
        soc_ax.plot(time, estimate_minus_pack("estimated_least_soc"), label="estimate", **thin)
        soc_ax.plot(time, estimate_minus_pack("estimated_most_soc"), **thin)
        cell_ax.plot(time, trace["estimated_empties_first"], ".", color=line["color"], markersize=2)
    else:
        soc_ax.plot(time, estimate_minus_pack("soc_estimate"), label="estimate", **line)
    soc_ax.set(title="Lowest and highest cell", ylabel="Minus the pack's SOC (points)")
    soc_ax.legend(loc="lower right", bbox_to_anchor=(1, 0.96), ncols=2)
    cell_ax.set(title="The cell that would be empty first", ylabel="Cell")
    cell_ax.yaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))


def error_against_cost(table: pd.DataFrame, error_titles: Mapping[str, str], all_labels: list[str]) -> Figure:
    """A panel for each kind of error against each kind of cost.

    `table` has a row for each estimator. `error_titles` has the columns of errors to draw, with their titles.
    """
    labels, colours = list(table["estimator"]), palette.estimator_colours(all_labels)
    figure, axes = layout.panels(2 * len(error_titles), 2, 1.8, top_in=layout.legend_height(labels) + 0.1)
    for ax, (error, cost) in zip(axes, product(error_titles, _COST_LABELS)):
        for row in table.to_dict("records"):
            colour = colours[row["estimator"]]
            marker = _METHOD_MARKERS[row["method"]]
            ax.plot(row[cost], 100 * min(row[error], 1), linestyle="", marker=marker, color=colour, markersize=7)
        ax.set(xscale="log", xlabel=_COST_LABELS[cost], title=error_titles[error], ylabel="Points")
        ax.set_ylim(0, 1.15 * ax.get_ylim()[1])
        ax.set_xlim(table[cost].min() / _COST_MARGIN, table[cost].max() * _COST_MARGIN)
        layout.label_log_axis(ax.xaxis, *ax.get_xlim())
    layout.legend(figure, axes[0], labels)
    return figure
