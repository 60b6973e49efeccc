"""Figures over scenarios: how the error is distributed, and how it depends on the factors."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import TwoSlopeNorm
from matplotlib.figure import Figure

from socmc.report import canvas, palette
from socmc.report.sample import Sample, bins
from socmc.results.percentiles import quantiles
from socmc.results.summary import ERROR

_FLOOR, _CEILING = 1e-3, 100.0  # in points: what a logarithmic axis shows of zero and of infinity
_MOST_SHADED, _MOST_ANNOTATED, _MOST_WITH_RMSE = 6, 7, 3


def distributions(sample: Sample, summary: pd.DataFrame, band: float) -> Figure:
    """A box per estimator, for the error that decides the verdict and for the RMSE."""
    labels = [canvas.short(label) for label in sample.error]
    figure, axes = canvas.panels(2, 2, 0.3 * len(labels) + 0.3, left_in=0.4 + 0.085 * max(map(len, labels)))
    shown = ((ERROR, sample.error, "Largest error after the deadline"), ("rmse", sample.rmse, "RMSE of the whole run"))
    for ax, (column, values, title) in zip(axes, shown):
        for index, label in enumerate(values):
            low, q1, median, q3, high = _points(values[label], (0.05, 0.25, 0.5, 0.75, 0.95))
            p99, worst = np.clip(
                [100 * summary[f"{level}_{column}"].iloc[index] for level in ("p99", "worst")], _FLOOR, _CEILING
            )
            colour = palette.colours(list(values))[label]
            ax.plot([low, high], [index] * 2, color=colour)
            ax.plot([q1, q3], [index] * 2, color=colour, linewidth=9, solid_capstyle="butt")
            ax.plot(median, index, "|", color=canvas.INK, markersize=13, markeredgewidth=1.5)
            ax.plot(p99, index, "o", color=colour, markerfacecolor="white", markersize=5)
            ax.plot(worst, index, "x", color=colour, markersize=6, markeredgewidth=1.5)
        ax.axvline(100 * band, color=canvas.INK, linestyle="--", linewidth=0.8)
        ax.set(xscale="log", title=title, xlabel="Points", ylim=(len(labels) - 0.4, -0.6))
        ax.set_yticks(range(len(labels)), labels if ax is axes[0] else [""] * len(labels))
        low, high = ax.get_xlim()
        ax.set_xlim(low / 1.3, high * 1.3)
        canvas.label_log_axis(ax.xaxis, *ax.get_xlim())
    return figure


def curves(sample: Sample, factors: Sequence[dict[str, Any]], band: float) -> Figure:
    """A panel per factor and a curve per estimator: the median error, shaded from 5 to 95% if there is room.

    With few factors, each gets a second panel for the RMSE, which also shows the time spent converging.
    """
    labels = list(sample.error)
    shown = [(factor, sample.error, "Error after deadline") for factor in factors]
    if len(factors) <= _MOST_WITH_RMSE:
        shown += [(factor, sample.rmse, "RMSE") for factor in factors]
    figure, axes = canvas.panels(len(shown), canvas.columns_for(len(shown)), 2.8, top_in=canvas.legend_height(labels))
    for (factor, metric, name), ax in zip(shown, axes):
        values = sample.draws[factor["name"]]
        groups = bins(values, factor["dist"] == "grid")
        centres = values.groupby(groups).median()
        for label in labels:
            levels = [_points(errors, (0.05, 0.5, 0.95)) for _, errors in metric[label].groupby(groups)]
            low, median, high = np.transpose(levels)
            ax.plot(centres, median, **palette.line(label, labels))
            if len(labels) <= _MOST_SHADED:
                ax.fill_between(centres, low, high, color=palette.colours(labels)[label], alpha=0.13, linewidth=0)
        ax.axhline(100 * band, color=canvas.INK, linestyle="--", linewidth=0.8)
        ax.set(yscale="log", xlabel=_axis_label(factor), ylabel=f"{name} (points)")
        if factor["dist"] == "loguniform" or (factor["dist"] == "grid" and 0 < 50 * centres.min() < centres.max()):
            ax.set_xscale("log")
            canvas.label_log_axis(ax.xaxis, *ax.get_xlim())
        else:
            ax.locator_params(axis="x", nbins=5)
    low, high = min(ax.get_ylim()[0] for ax in axes) / 1.2, max(ax.get_ylim()[1] for ax in axes) * 1.2
    for ax in axes:
        ax.set_ylim(low, high)
        canvas.label_log_axis(ax.yaxis, low, high)
    canvas.legend(figure, axes[0], labels)
    return figure


def heat_maps(sample: Sample, across: dict[str, Any], up: dict[str, Any], band: float) -> Figure:
    """A panel per estimator: the median error at each point of a two-factor grid, blue inside the band."""
    count = sample.error.shape[1]
    columns = min(canvas.columns_for(count), 3)
    figure, axes = canvas.panels(count, columns, 2.5, left_in=0.9, top_in=1.0)
    keys = [sample.draws[up["name"]], sample.draws[across["name"]]]
    norm = TwoSlopeNorm(100 * band, 0, 300 * band)
    for label, ax in zip(sample.error, axes):
        cells = sample.error[label].groupby(keys).agg(lambda errors: _points(errors, [0.5])[0]).unstack()
        image = ax.imshow(cells.to_numpy(float), origin="lower", aspect="auto", cmap="RdBu_r", norm=norm)
        ax.set(title=canvas.short(label), xlabel=_axis_label(across), ylabel=_axis_label(up))
        ax.grid(False)
        for axis, points in ((ax.xaxis, cells.columns), (ax.yaxis, cells.index)):
            step = math.ceil(len(points) / 6)
            axis.set_ticks(range(0, len(points), step), [f"{point:.3g}" for point in points[::step]])
        if max(cells.shape) <= _MOST_ANNOTATED:
            _annotate(ax, cells.to_numpy(float), norm)
    height_in = figure.get_figheight()
    bar = figure.add_axes((0.3, 1 - 0.42 / height_in, 0.4, 0.12 / height_in))
    ticks = [100 * band * step for step in (0, 0.5, 1, 2, 3)]
    figure.colorbar(image, bar, orientation="horizontal", extend="max", ticks=ticks, format="%g")
    bar.set_title("Median error (points)", loc="center", fontweight="normal")
    return figure


def _annotate(ax: Axes, cells: np.ndarray, norm: TwoSlopeNorm) -> None:
    for (row, column), value in np.ndenumerate(cells):
        if not np.isnan(value):
            ink = "white" if abs(norm(value) - 0.5) > 0.3 else canvas.INK
            text = "∞" if value >= _CEILING else f"{value:.1f}"
            ax.text(column, row, text, ha="center", va="center", color=ink, fontsize=8)


def _points(errors: pd.Series, levels: Sequence[float]) -> np.ndarray:
    return np.clip(100 * np.array(quantiles(errors.to_numpy(copy=True), levels)), _FLOOR, _CEILING)


def _axis_label(factor: dict[str, Any]) -> str:
    return f"{factor['name']} ({factor['unit']})" if factor["unit"] else factor["name"]
