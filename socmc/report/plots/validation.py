"""The figures of a validation."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from socmc.report.plots import layout, palette
from socmc.results.statistics import ERROR
from socmc.results.summary import scores

_SHOWN_POINTS = (0.01, 100.0)
"""A smaller error is drawn at the first of these. An estimator that failed is drawn at the second."""
_LOG_AXIS_MARGIN = 1.4
_LEAST_HALF_RANGE_POINTS = 0.5
_RANGE_MARGIN = 1.3
_MOST_LOGS = 40
"""A taller figure would take long to draw. The tables have every log."""
_LONGEST_LOG_NAME = 50


def real_against_predicted(rows: pd.DataFrame, labels: Sequence[str]) -> Figure:
    """A panel for each estimator."""
    rows = rows.assign(
        real=np.clip(100 * scores(rows, ERROR), *_SHOWN_POINTS),
        predicted=np.clip(100 * rows["predicted_p95"], *_SHOWN_POINTS),
    )
    both = rows[["real", "predicted"]].to_numpy()
    limits = (both.min() / _LOG_AXIS_MARGIN, both.max() * _LOG_AXIS_MARGIN)
    figure, axes = layout.like_panels(len(labels), 3.0)
    for ax, (label, colour) in zip(axes, palette.estimator_colours(labels).items()):
        own = rows[rows["estimator"] == label]
        ax.axline((1, 1), (10, 10), **palette.DASHED_LINE)
        for (is_join, is_independent), part in own.groupby([own["start_s"] > 0, "independent"]):
            face = colour if is_independent else "none"
            ax.plot(part["predicted"], part["real"], "^" if is_join else "o", color=colour, mfc=face, markersize=6)
        ax.set(title=label, xscale="log", yscale="log", xlim=limits, ylim=limits)
        ax.set(xlabel="Predicted 95th percentile (points)", ylabel="Real largest error (points)")
        for axis in (ax.xaxis, ax.yaxis):
            layout.label_log_axis(axis, *limits)
    return figure


def errors_over_time(voltage_errors: pd.DataFrame, soc_errors: pd.DataFrame, labels: Sequence[str]) -> Figure:
    """A row of panels for each log: the model's voltage error, and the SOC errors of the estimators."""
    names = voltage_errors["log"].unique()[:_MOST_LOGS]
    figure, axes = layout.panels(2 * len(names), 2, 1.7, top_in=layout.legend_height(labels) + 0.2)
    for name, voltage_ax, soc_ax in zip(names, axes[::2], axes[1::2]):
        voltage = voltage_errors[voltage_errors["log"] == name]
        unit = layout.time_unit(voltage["time_s"].max())
        voltage_ax.axhline(0, color=palette.GREY)
        voltage_ax.plot(voltage["time_s"] / unit.seconds, 1e3 * voltage["error_v"], color=palette.BLACK, linewidth=0.6)
        voltage_ax.set(title=name[-_LONGEST_LOG_NAME:], xlabel=unit.axis_label, ylabel="Voltage error (mV)")
        _draw_soc_errors(soc_ax, soc_errors[soc_errors["log"] == name], labels, unit)
        soc_ax.set_xlim(voltage_ax.get_xlim())
    layout.legend(figure, axes[1], labels)
    return figure


def _draw_soc_errors(ax: Axes, errors: pd.DataFrame, labels: Sequence[str], unit: layout.TimeUnit) -> None:
    """The axis has the range of the errors that are judged."""
    lines = {label: palette.without_markers(line) for label, line in palette.estimator_lines(labels).items()}
    for line in lines.values():  # The legend takes the first lines.
        ax.plot([], [], **line)
    ax.axhline(0, color=palette.GREY)
    for (label, _), trace in errors.groupby(["estimator", "start"], sort=False):
        time, points = trace["time_s"] / unit.seconds, 100 * trace["error"]
        ax.plot(time, points, alpha=0.25, **lines[label] | {"linewidth": 0.8})
        ax.plot(time[trace["is_judged"]], points[trace["is_judged"]], **lines[label] | {"linewidth": 1.0})
    judged = errors["error"][errors["is_judged"]] if errors["is_judged"].any() else errors["error"]
    largest = min(np.nan_to_num(100 * judged.abs().max()), _SHOWN_POINTS[1])
    half_range = max(_RANGE_MARGIN * largest, _LEAST_HALF_RANGE_POINTS)
    ax.set(xlabel=unit.axis_label, ylabel="SOC error (points)", ylim=(-half_range, half_range))
