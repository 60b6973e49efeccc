"""The figures of the tasks `sensitivity`, `failure`, `analyze` and `compare`.

`labels` are all of the run's estimators, since those decide the colours.
"""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from socmc.report.metric_names import metric_name, metric_unit
from socmc.report.plots import layout, palette

_MOST_FACTORS_DRAWN = 8
_FACTOR_NAMES_IN = 1.7
"""This width has room for the longest name of a factor."""


def sobol_bars(strongest_first: pd.DataFrame, labels: list[str]) -> Figure:
    """A panel for each estimator, with the Sobol indices of the factors that are strongest for it."""
    count = min(strongest_first["factor"].nunique(), _MOST_FACTORS_DRAWN)
    figure, axes = layout.panels(
        len(labels), 2, 0.25 * count + 0.3, left_in=_FACTOR_NAMES_IN, column_gap_in=_FACTOR_NAMES_IN + 0.2
    )
    heights = np.arange(count)
    for (label, colour), ax in zip(palette.estimator_colours(labels).items(), axes):
        rows = strongest_first[strongest_first["estimator"] == label].head(count)
        ax.barh(heights, 100 * rows["total"], 0.7, color=colour, alpha=0.35)
        ax.barh(heights, 100 * rows["first_order"].clip(lower=0), 0.7, color=colour)
        ax.hlines(heights, 100 * rows["total_low"], 100 * rows["total_high"], color=palette.BLACK, linewidth=1)
        ax.set_yticks(heights, rows["factor"])
        ax.set(title=layout.shortened(label), xlabel="Share of variance (%)", xlim=(0, 110), ylim=(count - 0.4, -0.6))
    return figure


def exceedance_curves(exceedance: pd.DataFrame, labels: list[str], metric: str, threshold: float) -> Figure:
    """The probability that the metric exceeds each value, with a curve for each estimator."""
    unit = metric_unit(metric)
    figure, (ax,) = layout.panels(1, 1, 3.4, top_in=layout.legend_height(labels))
    for label in labels:
        rows = exceedance[exceedance["estimator"] == label]
        ax.plot(unit.scale * rows["value"], rows["probability"], **palette.estimator_line(label, labels))
    layout.legend(figure, ax, labels)
    ax.axvline(unit.scale * threshold, **palette.DASHED_LINE)
    ax.set(yscale="log", xlabel=f"{metric_name(metric)} ({unit.name})", ylabel="Probability")
    ax.yaxis.set_major_formatter(lambda value, _: f"{value:g}")
    ax.minorticks_off()
    return figure


def errors_and_bound(cramer_rao: pd.DataFrame, labels: list[str]) -> Figure:
    """Each estimator's RMS error over time, and the Cramér-Rao bound."""
    figure, (ax,) = layout.panels(1, 1, 3.0, top_in=layout.legend_height(labels))
    for label in labels:
        rows = cramer_rao[cramer_rao["estimator"] == label]
        ax.plot(rows["time_s"], 100 * rows["rms_error"], markevery=0.1, **palette.estimator_line(label, labels))
    layout.legend(figure, ax, labels)
    # The rows of every estimator have the same bound.
    ax.plot(rows["time_s"], 100 * rows["bound"], color=palette.BLACK, linewidth=2)
    ax.set(yscale="log", xlabel="Time (s)", ylabel="RMS error (points)")
    layout.label_log_axis(ax.yaxis, *ax.get_ylim())
    return figure


def condition_numbers(observability: pd.DataFrame) -> Figure:
    """A panel for each model, with the condition number of its Lie-derivative matrix over SOC at each current."""
    by_model = observability[observability["test"] == "lie"].groupby("model", sort=False)
    figure, axes = layout.panels(by_model.ngroups, 4, top_in=0.65)
    for (name, of_model), ax in zip(by_model, axes):
        for index, (c_rate, rows) in enumerate(of_model.groupby("c_rate")):
            ax.plot(100 * rows["soc"], np.log10(rows["condition"]), color=palette.colour(index), label=f"{c_rate:g} C")
        if np.isinf(of_model["condition"]).all():
            ax.text(0.5, 0.5, "never of full rank", ha="center", transform=ax.transAxes)
            ax.set_yticks([])
        ax.set(title=name, xlabel="SOC (%)", ylabel="log10 of the condition number", xlim=(0, 100))
    layout.legend_of(figure, {str(line.get_label()): line for line in axes[0].lines})
    return figure


def error_time_constants(spectral_radii: pd.DataFrame, labels: list[str], period_s: float) -> Figure:
    """The time constant of each estimator's slowest error over SOC. A curve has a gap where that does not decay."""
    drawn = list(spectral_radii["estimator"].unique())
    figure, (ax,) = layout.panels(1, 1, 2.8, top_in=layout.legend_height(drawn))
    for label in drawn:
        rows = spectral_radii[spectral_radii["estimator"] == label]
        time_constant_s = -period_s / np.log(rows["magnitude"].where(rows["magnitude"] < 1))
        ax.plot(100 * rows["soc"], time_constant_s, markevery=4, **palette.estimator_line(label, labels))
    layout.legend(figure, ax, drawn)
    ax.set(yscale="log", xlabel="SOC (%)", ylabel="Time constant (s)")
    layout.label_log_axis(ax.yaxis, *ax.get_ylim())
    return figure


def errors_of_each_run(errors: pd.DataFrame, band: float) -> Figure:
    """A panel for each estimator, with the cumulative distribution of its error in each of the compared runs."""
    labels = list(errors["estimator"].unique())
    names = list(errors["run"].unique())
    figure, axes = layout.like_panels(len(labels), 2.6, top_in=layout.legend_height(names))
    for label, ax in zip(labels, axes):
        for index, name in enumerate(names):
            rows = errors[(errors["estimator"] == label) & (errors["run"] == name)]
            error_points = 100 * rows["error"].clip(upper=1)
            ax.plot(error_points, 100 * rows["share"], linestyle=palette.dashes(index), color=palette.colour(index))
        ax.axvline(100 * band, **palette.DASHED_LINE)
        ax.set(title=layout.shortened(label), xlabel="Error (points)", ylabel="Scenarios (%)")
        ax.set_xlim(left=0)
    layout.legend(figure, axes[0], names)
    return figure
