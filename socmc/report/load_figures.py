"""Figures of what was run: each load, and a replay's measured voltage against the model's."""

from collections.abc import Iterator

import pandas as pd
from matplotlib.figure import Figure

from socmc.report import activity, canvas, palette


def _each(table: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame, pd.Series, str]]:
    """A prefix for titles, the rows, their times, and the label of those. A tuning or a comparison may have several."""
    several = "load" in table and table["load"].nunique() > 1
    for _, rows in table.groupby("load") if several else [(0, table)]:
        per_unit, unit = canvas.time_unit(rows["time_s"].max())
        prefix = f"{canvas.short(rows['name'].iloc[0])}: " if several else ""
        yield prefix, rows, rows["time_s"] / per_unit, f"Time ({unit})"


def loads(table: pd.DataFrame) -> Figure:
    drawn = list(_each(table))
    figure, axes = canvas.panels(2 * len(drawn), 1 if table["time_s"].max() > activity.WIDE_S else 2, 1.4)
    marks: list[str] = []
    for (prefix, rows, time, label), left, right in zip(drawn, axes[::2], axes[1::2]):
        left.plot(time, rows["c_rate"], color=palette.colour(0), linewidth=0.6, drawstyle="steps-post")
        left.set(title=f"{prefix}Current, discharge positive", xlabel=label, ylabel="C-rate")
        left.axhline(0, color=canvas.INK, linewidth=0.5)
        measured = "predicted_v" in rows and rows["predicted_v"].notna().any()
        right.plot(time, 100 * rows["soc"].clip(lower=None if measured else 0), color=canvas.INK)
        spans = activity.spans_of_load(rows)
        title = "Reference SOC" if measured else "SOC without any factor"
        right.set(title=prefix + title, xlabel=label, ylabel="SOC (%)")
        for ax in (left, right):
            activity.shade(ax, spans, canvas.time_unit(rows["time_s"].max())[0])
        marks += spans
    activity.key(figure, marks)
    return figure


def voltages(table: pd.DataFrame) -> Figure:
    drawn = [load for load in _each(table) if load[1]["predicted_v"].notna().any()]
    figure, axes = canvas.panels(2 * len(drawn), 2, 2.0)
    for (prefix, rows, time, label), left, right in zip(drawn, axes[::2], axes[1::2]):
        left.plot(time, rows["voltage_v"], color=canvas.MEASURED, linewidth=1.4, label="measured")
        left.plot(time, rows["predicted_v"], color=palette.colour(0), linewidth=0.5, label="predicted")
        left.set(title=f"{prefix}Voltage", xlabel=label, ylabel="V")
        left.legend(loc="lower left", ncols=2)
        right.plot(time, 1e3 * (rows["predicted_v"] - rows["voltage_v"]), color=palette.colour(0), linewidth=0.5)
        right.axhline(0, color=canvas.INK, linewidth=0.5)
        right.set(title=f"{prefix}Predicted minus measured", xlabel=label, ylabel="mV")
    return figure
