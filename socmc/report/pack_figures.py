"""Figures of a pack: how its cells spread, which one limits, and what each method costs."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator, MaxNLocator

from socmc.report import canvas, palette

_MARKERS = {"mean": "o", "each": "s", "bar_delta": "^"}
_ROOM_FOR_KEY, _MOST_CELL_TICKS = 1.4, 6
"""What fits a third of the page's width."""
_COST_MARGIN = 2.5
"""Either way. A narrower logarithmic axis gets a label at each digit, and those of thousands run together."""


def spread(rows: pd.DataFrame, study: dict[str, Any]) -> Figure:
    """From one estimator's envelope. A log has only voltages to show."""
    is_simulated = "least_soc" in rows
    figure, axes = canvas.panels(1 + 2 * is_simulated, 3, 1.9)
    per_unit, unit = canvas.time_unit(study["duration_s"])
    widths = {"Highest less lowest voltage (mV)": 1e3 * (rows["most_voltage_v"] - rows["least_voltage_v"])}
    if is_simulated:
        widths = {"Highest less lowest SOC (points)": 100 * (rows["most_soc"] - rows["least_soc"])} | widths
        _limiting(axes[2], rows, study["series"])
    for (title, width), ax in zip(widths.items(), axes):
        levels = width.astype(float).groupby(rows["time_s"]).quantile(np.array([0.05, 0.5, 0.95]))
        time, (low, median, high) = levels.index.unique(0) / per_unit, levels.to_numpy().reshape(-1, 3).T
        ax.fill_between(time, low, high, color=palette.colour(0), alpha=0.3, linewidth=0)
        ax.plot(time, median, color=palette.colour(0))
        ax.set(title=title, xlabel=f"Time ({unit})", ylim=(0, None))
    return figure


def _limiting(ax: Axes, rows: pd.DataFrame, series: int) -> None:
    for side, (name, label) in enumerate({"empties_first": "empties first", "fills_first": "fills first"}.items()):
        shares = 100 * np.bincount(rows[name].astype(int), minlength=series + 1)[1:] / len(rows)
        ax.bar(np.arange(1, series + 1) + 0.4 * side - 0.2, shares, 0.4, color=palette.colour(side), label=label)
    ax.set(title="The cell that limits", xlabel="Cell", ylabel="Share of the time (%)")
    ax.set(xlim=(0.5, series + 0.5), ylim=(0, _ROOM_FOR_KEY * ax.get_ylim()[1]))
    ax.xaxis.set_major_locator(FixedLocator(range(1, series + 1), nbins=_MOST_CELL_TICKS))
    ax.legend(loc="upper right")


def cells(left: Axes, right: Axes, trace: pd.DataFrame, time: pd.Series, colour: str) -> None:
    """Two panels of one scenario: the cells' SOCs about the scored one, and the cell that would be empty first."""
    if "least_soc" in trace:
        below, above = (100 * (trace[name] - trace["soc_true"]) for name in ("least_soc", "most_soc"))
        left.fill_between(time, below, above, color=canvas.MEASURED, linewidth=0, label="truth")
        right.plot(time, trace["empties_first"], color=canvas.MEASURED, linewidth=4, drawstyle="steps-post")
    if "estimated_least_soc" in trace and trace["estimated_least_soc"].notna().any():
        for name, label in (("estimated_least_soc", "estimate"), ("estimated_most_soc", None)):
            left.plot(time, 100 * (trace[name] - trace["soc_true"]).clip(-1, 1), color=colour, linewidth=1, label=label)
        right.plot(time, trace["estimated_empties_first"], ".", color=colour, markersize=2)
    else:
        left.plot(time, 100 * (trace["soc_estimate"] - trace["soc_true"]).clip(-1, 1), color=colour, label="estimate")
    left.set(title="Lowest and highest cell", ylabel="Less the pack's SOC (points)")
    left.legend(loc="lower right", bbox_to_anchor=(1, 0.96), ncols=2)
    right.set(title="The cell that would be empty first", ylabel="Cell")
    right.yaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))


def costs(table: pd.DataFrame, errors: dict[str, str], colours: dict[str, str]) -> Figure:
    """A row of `table` for each estimator. `errors` are its columns to draw, with their titles."""
    figure, axes = canvas.panels(2 * len(errors), 2, 1.8, top_in=canvas.legend_height(list(table["estimator"])) + 0.1)
    sizes = {"operations": "Operations a step", "state_bytes": "Bytes of state"}
    for ax, (error, size) in zip(axes, ((error, size) for error in errors for size in sizes)):
        for row in table.to_dict("records"):
            style: dict[str, Any] = {
                "marker": _MARKERS[row["method"]],
                "color": colours[row["estimator"]],
                "markersize": 7,
            }
            ax.plot(row[size], 100 * min(row[error], 1), linestyle="", **style)
        ax.set(xscale="log", xlabel=sizes[size], title=errors[error], ylabel="Points")
        ax.set_ylim(0, 1.15 * ax.get_ylim()[1])
        ax.set_xlim(table[size].min() / _COST_MARGIN, table[size].max() * _COST_MARGIN)
        canvas.label_log_axis(ax.xaxis, *ax.get_xlim())
    canvas.legend(figure, axes[0], list(table["estimator"]))
    return figure
