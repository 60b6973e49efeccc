"""Figures over time: the envelope of the error in many scenarios, and one scenario with all estimators or in detail."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from socmc.array_types import JsonObject
from socmc.report.plots import activity, layout, pack, palette
from socmc.report.plots.parameters import draw_parameter, with_own_panel

_MOST_ROWS_DRAWN = 2_000
_MARKERS_ON_A_LINE = 5
_CELL_ESTIMATES = ("estimated_least_soc", "estimated_most_soc", "estimated_empties_first")
"""These columns are drawn in the pack's two panels. Any other estimated quantity gets a panel of its own."""
_ROUND_NUMBERS = [digit * 10.0**power for power in range(-4, 3) for digit in (1, 2, 5)]
_LEAST_TICK_RATIO = 1.9
"""On the logarithmic part of the error's axis, the labels of two ticks in this ratio just do not touch."""
_SPACED_TICK_RATIO = 2.4
"""The labels of two ticks in this ratio have a clear space between them."""


def error_envelopes(traces: pd.DataFrame, study: JsonObject) -> Figure:
    """A panel for each estimator, all on one scale. It has the error's median, its 5 to 95% and its full range."""
    labels = study["estimators"]
    figure, axes = layout.like_panels(len(labels))
    error = _error_in_points(traces)
    unit = layout.time_unit(study["duration_s"])
    activities: list[str] = []
    for (label, line), ax in zip(palette.estimator_lines(labels).items(), axes):
        rows = traces["estimator"] == label
        quantiles = error[rows].groupby(traces["time_s"][rows]).quantile(np.array([0, 0.05, 0.5, 0.95, 1]))
        time = quantiles.index.unique(0) / unit.seconds
        least, low, median, high, most = quantiles.to_numpy().reshape(-1, 5).T
        ax.fill_between(time, least, most, color=line["color"], alpha=0.18, linewidth=0)
        ax.fill_between(time, low, high, color=line["color"], alpha=0.35, linewidth=0)
        ax.plot(time, median, **palette.without_markers(line))
        ax.set(title=layout.shortened(label), xlabel=unit.axis_label)
        _set_up_error_axis(ax, error, study)
        if "asleep" in traces:
            activities = activity.draw_strips(ax, traces[rows], unit)
    activity.legend(figure, activities)
    return figure


def overlay(traces: pd.DataFrame, labels: Sequence[str], study: JsonObject) -> Figure:
    """The estimators with these labels in one scenario: their SOC in one panel, and their error in another."""
    if "asleep" in traces:
        traces = traces[~traces["asleep"]]
    of_each = {label: traces[traces["estimator"] == label].sort_values("time_s") for label in labels}
    longest = max(of_each.values(), key=len)
    duration_s = float(longest["time_s"].max())
    unit = layout.time_unit(duration_s)
    columns = 1 if duration_s > activity.FULL_WIDTH_ABOVE_S else 2
    figure, (soc_ax, error_ax) = layout.panels(2, columns, 2.6, top_in=layout.legend_height(["truth", *labels]))
    longest = longest.iloc[_rows_to_draw(longest)]
    truth = palette.LineStyle(color=palette.GREY, linewidth=3.0)
    entries = {"true SOC": soc_ax.plot(longest["time_s"] / unit.seconds, 100 * longest["soc_true"], **truth)[0]}
    lines = palette.estimator_lines(study["estimators"])
    for place, (label, trace) in enumerate(of_each.items()):
        trace = trace.iloc[_rows_to_draw(trace)]
        time = trace["time_s"] / unit.seconds
        marked = _marked_rows(time.to_numpy(), offset=(place + 0.5) / len(labels))
        (entries[label],) = soc_ax.plot(
            time, 100 * trace["soc_estimate"].clip(-0.5, 1.5), markevery=marked, **lines[label]
        )
        error_ax.plot(time, _error_in_points(trace), markevery=marked, **lines[label])
    soc_ax.set(xlabel=unit.axis_label, ylabel="SOC (%)")
    error_ax.set(xlabel=unit.axis_label)
    errors = _error_in_points(traces[traces["estimator"].isin(labels)])
    _set_up_error_axis(error_ax, errors, study | {"duration_s": duration_s})
    layout.legend_of(figure, entries)
    return figure


def _marked_rows(time: np.ndarray, offset: float) -> list[int]:
    """Rows at even times. Each line has its own `offset`, so that the markers of lines that coincide do not."""
    times = time[-1] * (np.arange(_MARKERS_ON_A_LINE) + offset) / _MARKERS_ON_A_LINE
    return np.searchsorted(time, times).tolist()


def one_scenario(trace: pd.DataFrame, label: str, study: JsonObject) -> Figure:
    """One estimator in one scenario: the SOC, its error, any parameters that it estimates, and a pack's cells."""
    filled_columns = [name for name in trace if trace[name].notna().any()]
    parameters = with_own_panel(name for name in filled_columns if name not in _CELL_ESTIMATES)
    has_cells = any(name in filled_columns for name in ("least_soc", *_CELL_ESTIMATES))
    count = 2 + len(parameters) + (2 if has_cells else 0)
    needs_full_width = study["duration_s"] > activity.FULL_WIDTH_ABOVE_S and count == 2
    figure, axes = layout.panels(count, 1 if needs_full_width else layout.columns_for(count), 1.9, top_in=0.3)

    if "asleep" in trace:  # The rows inside a sleep are there for the envelope. The estimator did not run at them.
        trace = trace[~trace["asleep"]]
    periods = activity.periods_in_trace(trace)
    trace = trace.iloc[_rows_to_draw(trace)]
    unit = layout.time_unit(study["duration_s"])
    time = trace["time_s"] / unit.seconds

    line = palette.without_markers(palette.estimator_line(label, study["estimators"]))
    _draw_soc(axes[0], trace, time, line)
    _draw_error(axes[1], trace, time, line, study)
    for name, ax in zip(parameters, axes[2:]):
        draw_parameter(ax, name, trace, time, line)
    if has_cells:
        pack.draw_cells(axes[-2], axes[-1], trace, time, line)
    for ax in axes:
        ax.set(xlabel=unit.axis_label)
    for ax in (*axes[:2], *axes[2 + len(parameters) :]):  # Parameters change too slowly for single charges to matter.
        activity.shade(ax, periods, unit)
    activity.legend(figure, periods)
    return figure


def _draw_soc(ax: Axes, trace: pd.DataFrame, time: pd.Series, line: palette.LineStyle) -> None:
    ax.plot(time, 100 * trace["soc_estimate"].clip(-0.5, 1.5), label="estimate", **line)
    ax.plot(time, 100 * trace["soc_true"], color=palette.BLACK, linewidth=1, label="truth")
    ax.set(ylabel="SOC (%)")
    ax.legend(loc="lower right", bbox_to_anchor=(1, 0.96), ncols=2)


def _draw_error(ax: Axes, trace: pd.DataFrame, time: pd.Series, line: palette.LineStyle, study: JsonObject) -> None:
    error = _error_in_points(trace)
    ax.plot(time, error, **line)
    if trace["soc_std"].notna().any():
        three_sigma = 300 * trace["soc_std"].astype(float).clip(upper=1)
        label = "the filter's own ±3σ"
        ax.fill_between(time, -three_sigma, three_sigma, color=line["color"], alpha=0.18, linewidth=0, label=label)
        ax.legend(loc="lower right", bbox_to_anchor=(1, 0.96))
    _set_up_error_axis(ax, error, study)


def _error_in_points(traces: pd.DataFrame) -> pd.Series:
    return 100 * (traces["soc_estimate"] - traces["soc_true"]).astype(float).clip(-1, 1)


def _rows_to_draw(trace: pd.DataFrame) -> np.ndarray:
    """A long trace is thinned. It keeps the extremes of the error, and the rows on both sides of each sleep."""
    extremes = _extreme_rows(_error_in_points(trace).to_numpy())
    if "slept_s" not in trace:
        return extremes
    after_sleep = np.flatnonzero(trace["slept_s"] > 0)[:_MOST_ROWS_DRAWN]
    before_sleep = np.maximum(after_sleep - 1, 0)
    return np.unique(np.r_[extremes, after_sleep, before_sleep])


def _extreme_rows(error: np.ndarray) -> np.ndarray:
    """The first and the last row, and the rows of the lowest and the highest error in each short part of the trace."""
    parts = np.array_split(np.nan_to_num(error), min(len(error), _MOST_ROWS_DRAWN // 2))
    starts = np.cumsum([0, *map(len, parts)])
    rows = [start + offset for start, part in zip(starts, parts) for offset in (part.argmin(), part.argmax())]
    return np.unique([0, *rows, len(error) - 1])


def _set_up_error_axis(ax: Axes, error: pd.Series, study: JsonObject) -> None:
    """Give the panel its scale and ticks, and draw the band and the deadline.

    The scale is linear inside the band and logarithmic outside, so that a large error at the start does not flatten
    the rest.
    """
    band = 100 * study["band"]
    ax.set_yscale("symlog", linthresh=band, linscale=0.9)
    below = _ticks_on_one_side(band, -error.min())
    above = _ticks_on_one_side(band, error.max())
    ticks = [*(-tick for tick in reversed(below)), 0, *above]
    ax.set_yticks(ticks, [f"{tick:g}".replace("-", "−") for tick in ticks])
    ax.yaxis.set_minor_locator(NullLocator())
    ax.set(ylim=(ticks[0], ticks[-1]), ylabel="Error (points)")
    for edge in (-band, band):
        ax.axhline(edge, **palette.DASHED_LINE)
    deadline = study["deadline_s"] / layout.time_unit(study["duration_s"]).seconds
    ax.axvline(deadline, color=palette.BLACK, linestyle=":", linewidth=0.8)


def _ticks_on_one_side(band: float, largest_error: float) -> list[float]:
    """Half the band, the band, and then round numbers. The last one ends the axis, at or beyond the largest error."""
    least_end = np.fmax(_LEAST_TICK_RATIO * band, largest_error)
    end = _ROUND_NUMBERS[np.searchsorted(_ROUND_NUMBERS, least_end)]
    ticks = [band] if layout.paper_width_in.get() else [band / 2, band]  # On paper there is no room for both.
    for tick in _ROUND_NUMBERS:
        if _SPACED_TICK_RATIO * ticks[-1] <= tick <= end / _SPACED_TICK_RATIO:
            ticks.append(tick)
    return [*ticks, end]
