"""Sleep, charging and faults, marked on an axis of time."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

_MARKS = {"asleep": ("asleep", "#dde2e8"), "charging": ("charging", "#8fd6aa"), "faulty": ("fault", "#f4a582")}
_STRIP = 0.1
"""Of an axis's height."""
WIDE_S = 7 * 86400
"""The days of a longer run need the page's whole width to be told apart."""

Spans = dict[str, tuple[np.ndarray, np.ndarray]]
"""The starts and the ends of each kind of mark, in seconds."""


def spans_of_load(rows: pd.DataFrame) -> Spans:
    starts = rows["time_s"].to_numpy()
    return _flagged(rows, starts, np.r_[starts[1:], starts[-1]])


def spans_of_trace(trace: pd.DataFrame) -> Spans:
    """Of one scenario's samples. A step lasts until the next sleep, or else until the next row."""
    starts = trace["time_s"].to_numpy()
    slept_s = trace["slept_s"].to_numpy() if "slept_s" in trace else 0 * starts
    spans = _flagged(trace.drop(columns="asleep", errors="ignore"), starts, np.r_[(starts - slept_s)[1:], starts[-1]])
    return ({"asleep": ((starts - slept_s)[slept_s > 0], starts[slept_s > 0])} if slept_s.any() else {}) | spans


def _flagged(rows: pd.DataFrame, starts: np.ndarray, ends: np.ndarray) -> Spans:
    """Rows that follow one another without a break make one span."""
    spans = {}
    for name in (name for name in _MARKS if name in rows):
        is_set = _is_set(rows[name])
        if is_set.any():
            first, last = starts[is_set], ends[is_set]
            is_break = first[1:] > last[:-1]
            spans[name] = first[np.r_[True, is_break]], last[np.r_[is_break, True]]
    return spans


def _is_set(flags: pd.Series) -> np.ndarray:
    """A table of several loads, or of several kinds of row, has nulls."""
    return flags.astype("boolean").fillna(False).to_numpy(bool)


def shade(ax: Axes, spans: Spans, per_unit: float) -> None:
    """Behind the lines. A charge or a fault has an edge, since among weeks it may be too short to have a width."""
    for name, (starts, ends) in spans.items():
        bars = list(zip(starts / per_unit, (ends - starts) / per_unit))
        width = 0 if name == "asleep" else 1
        ax.broken_barh(bars, (0, 1), transform=ax.get_xaxis_transform(), color=_MARKS[name][1], lw=width, zorder=0.2)


def strips(ax: Axes, rows: pd.DataFrame, per_unit: float) -> list[str]:
    """The share of the scenarios that sleep, along the top, and that charge, along the bottom. Returns those drawn."""
    flags = {name: _is_set(rows[name]) for name in ("asleep", "charging") if name in rows}
    if "charging" in flags:  # A row in a sleep has the step that follows it.
        flags["charging"] = flags["charging"] & ~flags["asleep"]
    shares = pd.DataFrame(flags, index=rows.index).groupby(rows["time_s"]).mean()
    drawn = [name for name in shares if shares[name].any()]
    for name in drawn:
        heights = _STRIP * shares[name].to_numpy()
        edges = (1 - heights, 1.0) if name == "asleep" else (0.0, heights)
        ax.fill_between(
            shares.index / per_unit, *edges, transform=ax.get_xaxis_transform(), color=_MARKS[name][1], lw=0.6
        )
    return drawn


def key(figure: Figure, names: list[str]) -> None:
    patches = [Patch(color=colour, label=label) for name, (label, colour) in _MARKS.items() if name in names]
    if patches:
        tight = {"borderaxespad": 0, "handlelength": 0.8, "handletextpad": 0.3, "columnspacing": 0.6, "fontsize": 8}
        figure.legend(handles=patches, loc="lower left", ncols=len(patches), **tight)
