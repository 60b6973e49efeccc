"""The figures of a tuning. `labels` are all of the run's estimators, since those decide the colours."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from socmc.report.metric_names import metric_name
from socmc.report.plots import layout, palette

_QUANTILE_LEVELS = np.linspace(0, 1, 401)


def errors_before_and_after(test: pd.DataFrame, labels: list[str], metric: str) -> Figure:
    """A panel for each estimator, with the cumulative distribution of the metric over the test scenarios."""
    figure, axes = layout.like_panels(len(labels))
    for (label, own), ax in zip(palette.estimator_lines(labels).items(), axes):
        for gains, line in (("before", palette.LineStyle(color=palette.GREY)), ("after", palette.without_markers(own))):
            errors = test.loc[(test["estimator"] == label) & (test["gains"] == gains), metric]
            ax.plot(100 * np.quantile(errors, _QUANTILE_LEVELS), 100 * _QUANTILE_LEVELS, **line)
        ax.set(title=layout.shortened(label), xlabel=f"{metric_name(metric)} (points)", ylabel="Scenarios (%)")
        ax.set_xlim(left=0)
    return figure


def loss_history(history: pd.DataFrame, labels: list[str], unit: str) -> Figure:
    """A panel for each estimator that was tuned, with its objective at each step of the search."""
    by_estimator = history.groupby("estimator", sort=False)
    figure, axes = layout.like_panels(by_estimator.ngroups)
    lines = palette.estimator_lines(labels)
    for (label, rows), ax in zip(by_estimator, axes):
        line = lines[str(label)]
        validated = rows.dropna(subset="validation")
        ax.plot(rows["step"], 100 * rows["training"], alpha=0.35, **palette.without_markers(line))
        ax.plot(validated["step"], 100 * validated["validation"], **line | {"linestyle": ""})
        ax.axhline(100 * validated["validation"].iloc[0], **palette.DASHED_LINE)
        ax.set(title=layout.shortened(str(label)), xlabel="Step", ylabel=f"Objective ({unit})")
    return figure


def speed_against_accuracy(front: pd.DataFrame, labels: list[str], duration_s: float) -> Figure:
    """Each estimator's Pareto front of the settling time and the RMSE."""
    drawn = list(front["estimator"].unique())
    figure, (ax,) = layout.panels(1, 1, 3.0, top_in=layout.legend_height(drawn))
    for label in drawn:
        rows = front[front["estimator"] == label].sort_values("settling_share")
        settling_time_s = rows["settling_share"] * duration_s
        ax.plot(settling_time_s, 100 * rows["rmse_after_deadline"], **palette.estimator_line(label, labels))
    layout.legend(figure, ax, drawn)
    ax.set(xlabel="Settling time (s)", ylabel="RMSE after the deadline (points)")
    return figure
