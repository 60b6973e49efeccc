"""Marks on a time axis that show when the BMS sleeps, when the cell charges, and when a fault is active."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from socmc.report.plots.layout import TimeUnit, legend_of


class _Mark(NamedTuple):
    label: str
    colour: str


_MARKS = {
    "asleep": _Mark("asleep", "#dde2e8"),
    "charging": _Mark("charging", "#8fd6aa"),
    "faulty": _Mark("fault", "#f4a582"),
}
"""The mark of each activity, by the name of the column that flags it."""
_STRIP_HEIGHT = 0.1
"""The height of a strip when all scenarios have its activity, as a share of the panel's height."""
FULL_WIDTH_ABOVE_S = 7 * 86400
"""A longer run needs the whole width of the page, or its days cannot be distinguished."""


class ActivePeriods(NamedTuple):
    """The periods of time in which one activity goes on."""

    starts_s: np.ndarray
    ends_s: np.ndarray


def periods_in_load(load: pd.DataFrame) -> dict[str, ActivePeriods]:
    """The periods of each activity in a load's table. Each row lasts until the next one."""
    starts_s = load["time_s"].to_numpy()
    return _flagged_periods(load, starts_s, np.r_[starts_s[1:], starts_s[-1]])


def periods_in_trace(trace: pd.DataFrame) -> dict[str, ActivePeriods]:
    """The periods of each activity in one scenario's trace. Each row lasts until the next sleep or the next row.

    A sleep has no rows. The row that follows it has its length in `slept_s`.
    """
    starts_s = trace["time_s"].to_numpy()
    slept_s = trace["slept_s"].to_numpy() if "slept_s" in trace else np.zeros_like(starts_s)
    fell_asleep_s = starts_s - slept_s
    periods = {}
    if slept_s.any():
        periods["asleep"] = ActivePeriods(fell_asleep_s[slept_s > 0], starts_s[slept_s > 0])
    ends_s = np.r_[fell_asleep_s[1:], starts_s[-1]]
    return periods | _flagged_periods(trace.drop(columns="asleep", errors="ignore"), starts_s, ends_s)


def _flagged_periods(rows: pd.DataFrame, starts_s: np.ndarray, ends_s: np.ndarray) -> dict[str, ActivePeriods]:
    """Flagged rows that follow one another without a gap make one period."""
    periods = {}
    for name in _MARKS:
        if name in rows and (is_flagged := _flags(rows[name])).any():
            starts, ends = starts_s[is_flagged], ends_s[is_flagged]
            is_gap = starts[1:] > ends[:-1]
            periods[name] = ActivePeriods(starts[np.r_[True, is_gap]], ends[np.r_[is_gap, True]])
    return periods


def _flags(column: pd.Series) -> np.ndarray:
    """A null counts as False. A table has nulls if it holds several loads, or several kinds of row."""
    return column.astype("boolean").fillna(False).to_numpy(bool)


def shade(ax: Axes, periods: dict[str, ActivePeriods], unit: TimeUnit) -> None:
    """Shade the periods, behind the panel's lines."""
    for name, (starts_s, ends_s) in periods.items():
        bars = list(zip(starts_s / unit.seconds, (ends_s - starts_s) / unit.seconds))
        edge = 0 if name == "asleep" else 1  # In a run of weeks, a charge or a fault may be too short to see otherwise.
        ax.broken_barh(bars, (0, 1), transform=ax.get_xaxis_transform(), color=_MARKS[name].colour, lw=edge, zorder=0.2)


def draw_strips(ax: Axes, traces: pd.DataFrame, unit: TimeUnit) -> list[str]:
    """Draw the share of the scenarios that sleep along the top, and the share that charge along the bottom.

    Returns the names of the activities that were drawn.
    """
    flags = {name: _flags(traces[name]) for name in ("asleep", "charging") if name in traces}
    if "charging" in flags:  # A row inside a sleep has the flag of the step that follows the sleep.
        flags["charging"] = flags["charging"] & ~flags["asleep"]
    shares = pd.DataFrame(flags, index=traces.index).groupby(traces["time_s"]).mean()
    time = shares.index / unit.seconds
    drawn = [name for name in shares if shares[name].any()]
    for name in drawn:
        heights = _STRIP_HEIGHT * shares[name].to_numpy()
        edges = (1 - heights, 1.0) if name == "asleep" else (0.0, heights)
        ax.fill_between(time, *edges, transform=ax.get_xaxis_transform(), color=_MARKS[name].colour, lw=0.6)
    return drawn


def legend(figure: Figure, names: Collection[str]) -> None:
    """Put a small legend of these activities in the figure's lower left corner."""
    patches = {mark.label: Patch(color=mark.colour) for name, mark in _MARKS.items() if name in names}
    if patches:
        tight = {"borderaxespad": 0, "handlelength": 0.8, "handletextpad": 0.3, "columnspacing": 0.6, "fontsize": 8}
        legend_of(figure, patches, "lower left", **tight)
