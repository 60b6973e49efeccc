"""Figures of what was run: each load, and a replay's measured voltage against the model's."""

from typing import NamedTuple

import pandas as pd
from matplotlib.figure import Figure

from socmc.report.plots import activity, layout, palette


class _PlottedLoad(NamedTuple):
    rows: pd.DataFrame
    title_prefix: str
    """It names the load if the figure has several."""

    @property
    def unit(self) -> layout.TimeUnit:
        return layout.time_unit(self.rows["time_s"].max())

    @property
    def time(self) -> pd.Series:
        return self.rows["time_s"] / self.unit.seconds

    @property
    def is_measured(self) -> bool:
        return "predicted_v" in self.rows and bool(self.rows["predicted_v"].notna().any())


def _loads_in(table: pd.DataFrame) -> list[_PlottedLoad]:
    """The table of a tuning or of a comparison may hold several loads."""
    if "load" not in table or table["load"].nunique() <= 1:
        return [_PlottedLoad(table, "")]
    return [_PlottedLoad(rows, f"{layout.shortened(rows['name'].iloc[0])}: ") for _, rows in table.groupby("load")]


def current_and_soc(table: pd.DataFrame) -> Figure:
    """Two panels for each load: its current, and the SOC that it leads to."""
    loads = _loads_in(table)
    columns = 1 if table["time_s"].max() > activity.FULL_WIDTH_ABOVE_S else 2
    figure, axes = layout.panels(2 * len(loads), columns, 1.4)
    activities: set[str] = set()
    for load, current_ax, soc_ax in zip(loads, axes[::2], axes[1::2]):
        time_label = load.unit.axis_label
        current_ax.plot(load.time, load.rows["c_rate"], color=palette.colour(0), linewidth=0.6, drawstyle="steps-post")
        current_ax.set(title=f"{load.title_prefix}Current, discharge positive", xlabel=time_label, ylabel="C-rate")
        current_ax.axhline(0, color=palette.BLACK, linewidth=0.5)

        soc = load.rows["soc"] if load.is_measured else load.rows["soc"].clip(lower=0)
        title = "Reference SOC" if load.is_measured else "SOC of the nominal cell"
        soc_ax.plot(load.time, 100 * soc, color=palette.BLACK)
        soc_ax.set(title=load.title_prefix + title, xlabel=time_label, ylabel="SOC (%)")

        periods = activity.periods_in_load(load.rows)
        for ax in (current_ax, soc_ax):
            activity.shade(ax, periods, load.unit)
        activities.update(periods)
    activity.legend(figure, activities)
    return figure


def measured_and_predicted_voltage(table: pd.DataFrame) -> Figure:
    """Two panels for each measured log: both voltages, and their difference."""
    loads = [load for load in _loads_in(table) if load.is_measured]
    figure, axes = layout.panels(2 * len(loads), 2, 2.0)
    for load, voltage_ax, error_ax in zip(loads, axes[::2], axes[1::2]):
        time_label = load.unit.axis_label
        measured_v, predicted_v = load.rows["voltage_v"], load.rows["predicted_v"]
        voltage_ax.plot(load.time, measured_v, color=palette.GREY, linewidth=1.4, label="measured")
        voltage_ax.plot(load.time, predicted_v, color=palette.colour(0), linewidth=0.5, label="predicted")
        voltage_ax.set(title=f"{load.title_prefix}Voltage", xlabel=time_label, ylabel="V")
        voltage_ax.legend(loc="lower left", ncols=2)

        error_ax.plot(load.time, 1e3 * (predicted_v - measured_v), color=palette.colour(0), linewidth=0.5)
        error_ax.axhline(0, color=palette.BLACK, linewidth=0.5)
        error_ax.set(title=f"{load.title_prefix}Predicted minus measured", xlabel=time_label, ylabel="mV")
    return figure
