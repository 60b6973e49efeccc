"""Figures over time: error envelopes, and one scenario in detail."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from socmc.report import activity, canvas, pack_figures, palette

_MOST_POINTS = 2_000
_OF_CELLS = ("estimated_least_soc", "estimated_most_soc", "estimated_empties_first")
_ROUND_POINTS = [step * 10.0**power for power in range(-4, 3) for step in (1, 2, 5)]
_ROOM_FOR_A_LABEL, _BETWEEN_LABELS = 1.9, 2.4
"""Ratios on the logarithmic part of the axis, at which labels just clear each other and at which they look spaced."""


def envelopes(traces: pd.DataFrame, study: dict[str, Any]) -> Figure:
    """A panel per estimator, on one scale: median, 5 to 95% and full range of the error."""
    labels = study["estimators"]
    figure, axes = canvas.panels(len(labels), canvas.columns_for(len(labels)))
    error = _error_points(traces)
    per_unit, unit = canvas.time_unit(study["duration_s"])
    for (label, colour), ax in zip(palette.colours(labels).items(), axes):
        rows = traces["estimator"] == label
        levels = error[rows].groupby(traces["time_s"][rows]).quantile(np.array([0, 0.05, 0.5, 0.95, 1]))
        time = levels.index.unique(0) / per_unit
        least, low, median, high, most = levels.to_numpy().reshape(-1, 5).T
        ax.fill_between(time, least, most, color=colour, alpha=0.18, linewidth=0)
        ax.fill_between(time, low, high, color=colour, alpha=0.35, linewidth=0)
        ax.plot(time, median, color=colour)
        ax.set(title=canvas.short(label), xlabel=f"Time ({unit})")
        _error_axis(ax, error, study)
        marks = activity.strips(ax, traces[rows], per_unit) if "asleep" in traces else []
    activity.key(figure, marks)
    return figure


def scenario(trace: pd.DataFrame, colour: str, study: dict[str, Any]) -> Figure:
    """SOC, its error and any parameter estimates of one estimator in one scenario."""
    parameters = [name for name in trace if name.startswith("estimated_") and trace[name].notna().any()]
    parameters = [name for name in parameters if name not in _OF_CELLS]
    has_cells = any(name in trace and trace[name].notna().any() for name in ("least_soc", *_OF_CELLS))
    count = 2 + len(parameters) + 2 * has_cells
    is_weeks = study["duration_s"] > activity.WIDE_S and count == 2
    figure, axes = canvas.panels(count, 1 if is_weeks else canvas.columns_for(count), 1.9, top_in=0.3)
    per_unit, unit = canvas.time_unit(study["duration_s"])
    if "asleep" in trace:  # An envelope's rows in a sleep are no samples.
        trace = trace[~trace["asleep"]]
    error, spans = _error_points(trace), activity.spans_of_trace(trace)
    wakings = np.flatnonzero(trace["slept_s"] > 0)[:_MOST_POINTS] if "slept_s" in trace else np.zeros(0, int)
    kept = np.unique(np.r_[_extremes(error.to_numpy()), wakings, np.maximum(wakings - 1, 0)])
    trace, error = trace.iloc[kept], error.iloc[kept]
    time = trace["time_s"] / per_unit

    axes[0].plot(time, 100 * trace["soc_estimate"].clip(-0.5, 1.5), color=colour, label="estimate")
    axes[0].plot(time, 100 * trace["soc_true"], color=canvas.INK, linewidth=1, label="truth")
    axes[0].set(ylabel="SOC (%)")
    axes[0].legend(loc="lower right", bbox_to_anchor=(1, 0.96), ncols=2)
    axes[1].plot(time, error, color=colour)
    if trace["soc_std"].notna().any():
        reach = 300 * trace["soc_std"].astype(float).clip(upper=1)
        axes[1].fill_between(time, -reach, reach, color=colour, alpha=0.18, linewidth=0, label="the filter's own ±3σ")
        axes[1].legend(loc="lower right", bbox_to_anchor=(1, 0.96))
    _error_axis(axes[1], error, study)
    for name, ax in zip(parameters, axes[2:]):
        ax.plot(time, trace[name].astype(float), color=colour)
        ax.set(title=name)
    if has_cells:
        pack_figures.cells(axes[-2], axes[-1], trace, time, colour)
    for ax in axes:
        ax.set(xlabel=f"Time ({unit})")
        activity.shade(ax, spans, per_unit)
    activity.key(figure, list(spans))
    return figure


def _error_points(traces: pd.DataFrame) -> pd.Series:
    return 100 * (traces["soc_estimate"] - traces["soc_true"]).astype(float).clip(-1, 1)


def _extremes(error: np.ndarray) -> np.ndarray:
    """The rows worth drawing: both ends, and the lowest and highest error of each short stretch."""
    stretches = np.array_split(np.nan_to_num(error), min(len(error), _MOST_POINTS // 2))
    starts = np.cumsum([0, *map(len, stretches)])
    found = [start + at for start, part in zip(starts, stretches) for at in (part.argmin(), part.argmax())]
    return np.unique([0, *found, len(error) - 1])


def _outward_ticks(band: float, extreme: float) -> list[float]:
    """Half the band, the band, and round numbers up to one that holds the extreme and ends the axis."""
    end = _ROUND_POINTS[np.searchsorted(_ROUND_POINTS, np.fmax(_ROOM_FOR_A_LABEL * band, extreme))]
    ticks = [band / 2, band]
    for tick in _ROUND_POINTS:
        if _BETWEEN_LABELS * ticks[-1] <= tick <= end / _BETWEEN_LABELS:
            ticks.append(tick)
    return [*ticks, end]


def _error_axis(ax: Axes, error: pd.Series, study: dict[str, Any]) -> None:
    """Linear inside the band and logarithmic outside, so that the first large error does not flatten the rest."""
    band, per_unit = 100 * study["band"], canvas.time_unit(study["duration_s"])[0]
    ax.set_yscale("symlog", linthresh=band, linscale=0.9)
    below, above = (_outward_ticks(band, extreme) for extreme in (-error.min(), error.max()))
    ticks = [*(-tick for tick in reversed(below)), 0, *above]
    ax.set_yticks(ticks, [f"{tick:g}".replace("-", "−") for tick in ticks])
    ax.yaxis.set_minor_locator(NullLocator())
    ax.set(ylim=(ticks[0], ticks[-1]), ylabel="Error (points)")
    for edge in (-band, band):
        ax.axhline(edge, color=canvas.INK, linestyle="--", linewidth=0.8)
    ax.axvline(study["deadline_s"] / per_unit, color=canvas.INK, linestyle=":", linewidth=0.8)
