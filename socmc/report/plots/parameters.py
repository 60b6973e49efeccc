"""The panels of a trace that show what a filter estimates beside SOC."""

import re
from collections.abc import Iterable

import pandas as pd
from matplotlib.axes import Axes

from socmc.report.plots import palette

_CAPACITY = "estimated_capacity_ah"
_OF_ONE_CELL = re.compile(r"estimated_cell_\d+_capacity_ah")
_STANDARD_DEVIATIONS = {_CAPACITY: "estimated_capacity_std_ah", "estimated_r0_ohm": "estimated_r0_std_ohm"}
_TITLES = {_CAPACITY: "Capacity (Ah)", "estimated_r0_ohm": "Series resistance (Ω)"}


def with_own_panel(columns: Iterable[str]) -> list[str]:
    """A standard deviation, and the capacity of a pack's cell, are drawn in the panel of their parameter."""
    estimated = (name for name in columns if name.startswith("estimated_"))
    return [
        name for name in estimated if name not in _STANDARD_DEVIATIONS.values() and not _OF_ONE_CELL.fullmatch(name)
    ]


def draw_parameter(ax: Axes, name: str, trace: pd.DataFrame, time: pd.Series, line: palette.LineStyle) -> None:
    trace = trace.dropna(axis="columns", how="all")
    values = trace[name].astype(float)
    cells = list(filter(_OF_ONE_CELL.fullmatch, trace)) if name == _CAPACITY else []
    ax.set(title=_TITLES.get(name, name))
    if cells:
        ax.plot(time, trace[cells].astype(float), **line | {"linewidth": 0.8})
        ax.set(title="Capacity of each cell (Ah)")
        return
    ax.plot(time, values, label="estimate", **line)
    if (std := _STANDARD_DEVIATIONS.get(name)) in trace:
        three_sigma = 3 * trace[std].astype(float)
        ax.fill_between(time, values - three_sigma, values + three_sigma, color=line["color"], alpha=0.18, linewidth=0)
    if name == _CAPACITY and "true_capacity_ah" in trace:
        ax.plot(time, trace["true_capacity_ah"].astype(float), "--", color=palette.BLACK, linewidth=1, label="truth")
        ax.legend(loc="lower right", bbox_to_anchor=(1, 0.96), ncols=2)
