"""Figures over a sweep's scenarios: how the error is distributed, and how it depends on the factors.

A `factor` is one entry of the list `factors` that run.json has for the study.
"""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import TwoSlopeNorm
from matplotlib.figure import Figure

from socmc.array_types import JsonObject
from socmc.report.plots import layout, palette
from socmc.report.sampled_results import SampledResults, bin_numbers
from socmc.results.percentiles import quantiles
from socmc.results.statistics import ERROR

_LEAST_POINTS = 1e-3
"""A logarithmic axis cannot show an error of zero, so smaller errors are drawn here."""
_MOST_POINTS = 100.0
"""The infinite error of a scenario that diverged is drawn here."""
_MOST_ESTIMATORS_SHADED = 6
"""With more, the shaded ranges would hide each other. The text in sweep.html.j2 has this number too."""
_MOST_FACTORS_WITH_RMSE = 3
_LOG_AXIS_ABOVE_RATIO = 50
"""A grid gets a logarithmic axis if its largest point is more than so many times its smallest."""
_MOST_GRID_TICKS = 6
_LARGEST_GRID_WITH_NUMBERS = 7
"""A heat map with more points along a side has no room to print their values."""


def box_plots(sample: SampledResults, summary: pd.DataFrame, band: float) -> Figure:
    """A box for each estimator. One panel has the error that decides the verdict, and the other has the RMSE."""
    colours = palette.estimator_colours(list(sample.error))
    names = [layout.on_one_line(label) for label in colours]
    figure, axes = layout.panels(2, 2, 0.3 * len(names) + 0.3, left_in=0.4 + 0.085 * max(map(len, names)))
    panels = ((ERROR, sample.error, "Largest error after the deadline"), ("rmse", sample.rmse, "RMSE of the whole run"))
    for ax, (column, errors, title) in zip(axes, panels):
        for index, (label, colour) in enumerate(colours.items()):
            _draw_box(ax, index, errors[label], colour)
            # The summary has the tail of all the scenarios, which the sample may lack.
            p99 = _as_points(summary[f"p99_{column}"].iloc[index])
            worst = _as_points(summary[f"worst_{column}"].iloc[index])
            ax.plot(p99, index, "o", color=colour, markerfacecolor="white", markersize=5)
            ax.plot(worst, index, "x", color=colour, markersize=6, markeredgewidth=1.5)
        ax.axvline(100 * band, **palette.DASHED_LINE)
        ax.set(xscale="log", title=title, xlabel="Points", ylim=(len(names) - 0.4, -0.6))
        ax.set_yticks(range(len(names)), names if layout.is_in_first_column(ax) else [""] * len(names))
        low, high = ax.get_xlim()
        ax.set_xlim(low / 1.3, high * 1.3)
        layout.label_log_axis(ax.xaxis, *ax.get_xlim())
    return figure


def _draw_box(ax: Axes, height: int, errors: pd.Series, colour: str) -> None:
    p5, p25, median, p75, p95 = _quantiles_in_points(errors, (0.05, 0.25, 0.5, 0.75, 0.95))
    ax.plot([p5, p95], [height, height], color=colour)
    ax.plot([p25, p75], [height, height], color=colour, linewidth=9, solid_capstyle="butt")
    ax.plot(median, height, "|", color=palette.BLACK, markersize=13, markeredgewidth=1.5)


def error_against_factors(sample: SampledResults, factors: Sequence[JsonObject], band: float) -> Figure:
    """A panel for each factor, with each estimator's median error. It is shaded from 5 to 95% if there is room.

    With few factors, each gets a second panel for the RMSE, which also shows the time spent converging.
    """
    labels = list(sample.error)
    panels = [(factor, sample.error, "Error after deadline") for factor in factors]
    if len(factors) <= _MOST_FACTORS_WITH_RMSE:
        panels += [(factor, sample.rmse, "RMSE") for factor in factors]
    figure, axes = layout.like_panels(len(panels), 2.8, top_in=layout.legend_height(labels))
    for (factor, errors, name), ax in zip(panels, axes):
        centres = _draw_binned_errors(ax, sample.draws[factor["name"]], factor["dist"] == "grid", errors)
        ax.axhline(100 * band, **palette.DASHED_LINE)
        ax.set(yscale="log", xlabel=_axis_label(factor), ylabel=f"{name} (points)")
        is_wide_grid = factor["dist"] == "grid" and 0 < _LOG_AXIS_ABOVE_RATIO * centres.min() < centres.max()
        if factor["dist"] == "loguniform" or is_wide_grid:
            ax.set_xscale("log")
            layout.label_log_axis(ax.xaxis, *ax.get_xlim())
        else:
            ax.locator_params(axis="x", nbins=5)
    low = min(ax.get_ylim()[0] for ax in axes) / 1.2
    high = max(ax.get_ylim()[1] for ax in axes) * 1.2
    for ax in axes:
        ax.set_ylim(low, high)
        layout.label_log_axis(ax.yaxis, low, high)
    layout.legend(figure, axes[0], labels)
    return figure


def _draw_binned_errors(ax: Axes, factor_values: pd.Series, is_grid: bool, errors: pd.DataFrame) -> pd.Series:
    """Draw a curve for each estimator, with a point for each bin of the factor. Return the centres of the bins."""
    labels = list(errors)
    bins = bin_numbers(factor_values, is_grid)
    centres = factor_values.groupby(bins).median()
    for label, line in palette.estimator_lines(labels).items():
        by_bin = [_quantiles_in_points(in_bin, (0.05, 0.5, 0.95)) for _, in_bin in errors[label].groupby(bins)]
        low, median, high = np.transpose(by_bin)
        ax.plot(centres, median, **line)
        if len(labels) <= _MOST_ESTIMATORS_SHADED:
            ax.fill_between(centres, low, high, color=line["color"], alpha=0.13, linewidth=0)
    return centres


def heat_maps(sample: SampledResults, x_factor: JsonObject, y_factor: JsonObject, band: float) -> Figure:
    """A panel for each estimator, with the median error at each point of a grid. It is blue inside the band."""
    count = sample.error.shape[1]
    figure, axes = layout.panels(count, min(layout.columns_for(count), 3), 2.5, left_in=0.9, top_in=1.0)
    grid_point = [sample.draws[y_factor["name"]], sample.draws[x_factor["name"]]]
    norm = TwoSlopeNorm(vcenter=100 * band, vmin=0, vmax=300 * band)
    for label, ax in zip(sample.error, axes):
        medians = sample.error[label].groupby(grid_point).agg(_median_in_points).unstack()
        image = ax.imshow(medians.to_numpy(float), origin="lower", aspect="auto", cmap="RdBu_r", norm=norm)
        ax.set(title=layout.shortened(label), xlabel=_axis_label(x_factor), ylabel=_axis_label(y_factor))
        ax.grid(False)
        for axis, values in ((ax.xaxis, medians.columns), (ax.yaxis, medians.index)):
            step = math.ceil(len(values) / _MOST_GRID_TICKS)
            axis.set_ticks(range(0, len(values), step), [f"{value:.3g}" for value in values[::step]])
        if max(medians.shape) <= _LARGEST_GRID_WITH_NUMBERS:
            _print_values(ax, medians.to_numpy(float), norm)
    _add_colour_bar(figure, image, band)
    return figure


def _print_values(ax: Axes, medians: np.ndarray, norm: TwoSlopeNorm) -> None:
    for (row, column), value in np.ndenumerate(medians):
        if not np.isnan(value):
            is_dark = abs(norm(value) - 0.5) > 0.3  # The colour map is light in its middle, and dark at both ends.
            text = "∞" if value >= _MOST_POINTS else f"{value:.1f}"
            colour = "white" if is_dark else palette.BLACK
            ax.text(column, row, text, ha="center", va="center", color=colour, fontsize=8)


def _add_colour_bar(figure: Figure, image: ScalarMappable, band: float) -> None:
    ticks = [100 * band * multiple for multiple in (0, 0.5, 1, 2, 3)]
    layout.colour_bar(figure, image, "Median error (points)", extend="max", ticks=ticks, format="%g")


def _as_points(errors: np.ndarray | float) -> np.ndarray:
    return np.clip(100 * errors, _LEAST_POINTS, _MOST_POINTS)


def _quantiles_in_points(errors: pd.Series, levels: Sequence[float]) -> np.ndarray:
    return _as_points(np.array(quantiles(errors.to_numpy(copy=True), levels)))


def _median_in_points(errors: pd.Series) -> float:
    return _quantiles_in_points(errors, [0.5])[0]


def _axis_label(factor: JsonObject) -> str:
    return f"{factor['name']} ({factor['unit']})" if factor["unit"] else factor["name"]
