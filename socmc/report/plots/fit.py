"""The figures of a fit: its logs, its open-circuit voltage and its parameters."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from socmc.report.metric_names import DisplayUnit
from socmc.report.plots import layout, palette

_UNITS = {
    "ohm": DisplayUnit("mΩ", 1e3),
    "s": DisplayUnit("s", 1),
    "a": DisplayUnit("A", 1),
    "v": DisplayUnit("SOC per volt", 1),
}
"""The unit of a parameter, by the last part of its name."""
_SYMBOLS = {"r": "R", "tau": "τ", "exchange": "Exchange current of R", "diffusion": "Diffusion of R"}
_COMPARED_SOC_RANGE = (0.05, 0.97)
"""Outside this range the OCV curves are steep, and their large differences would hide the others in the panel."""
_LONGEST_LOG_NAME = 80
_LOG_AXIS_MARGIN = 1.3


def parameter_symbol(name: str) -> str:
    """The short name of a parameter, such as τ1 for tau1_s."""
    stem = name.split("_")[0]
    kind, number = stem[:-1], stem[-1]
    return _SYMBOLS[kind] + number


def without_capacitances(parameters: pd.DataFrame) -> pd.DataFrame:
    """The report shows each RC pair by its resistance and its time constant."""
    return parameters[~parameters["parameter"].str.startswith("c")]


def fitted_logs(errors: pd.DataFrame, residuals: pd.DataFrame, capacity_ah: float) -> Figure:
    """A row of panels for each log: its current, its measured and fitted voltage, and their difference over SOC."""
    has_current = "current_a" in residuals  # An earlier release did not store it.
    columns = 3 if has_current else 2
    figure, axes = layout.panels(columns * len(errors), columns, 1.5)
    for index, (name, role) in enumerate(zip(errors["log"], errors["role"])):
        log = residuals[residuals["log"] == index]
        hours = log["time_s"] / 3600
        colour = palette.colour(0 if role == "fit" else 1)
        row = axes[columns * index : columns * (index + 1)]
        if has_current:
            row[0].plot(hours, log["current_a"] / capacity_ah, color=palette.GREY, linewidth=0.5)
            row[0].set(xlabel="Time (h)", ylabel="Current (C-rate)")
        voltage_ax, error_ax = row[-2:]
        voltage_ax.plot(hours, log["voltage_v"], color=palette.GREY, linewidth=1.2)
        voltage_ax.plot(hours, log["predicted_v"], color=colour, linewidth=0.4)
        voltage_ax.set(xlabel="Time (h)", ylabel="Voltage (V)")
        error_ax.plot(100 * log["soc"], 1e3 * (log["predicted_v"] - log["voltage_v"]), color=colour, linewidth=0.4)
        error_ax.set(xlabel="SOC (%)", ylabel="Error (mV)", xlim=(102, -2))
        row[0].set_title(f"{name[-_LONGEST_LOG_NAME:]} ({role})")
    return figure


def discharge_curves(curves: pd.DataFrame, points: pd.DataFrame) -> Figure:
    """A datasheet's points with the cell's voltage, and below them the differences."""
    figure, (top, bottom) = layout.panels(2, 1, 3.0)
    for index, curve in enumerate(curves.itertuples()):
        own, colour = points[points["log"] == index], palette.colour(index)
        label = f"{curve.current_a:.3g} A at {curve.temperature_c:g} °C"
        top.plot(own["discharged_ah"], own["voltage_v"], "o", color=colour, markersize=3, label=label)
        top.plot(own["discharged_ah"], own["predicted_v"], color=colour, linewidth=1)
        error_mv = 1e3 * (own["predicted_v"] - own["voltage_v"])
        bottom.plot(own["discharged_ah"], error_mv, "o-", color=colour, markersize=2, linewidth=0.6)
    top.set(title="Voltage", xlabel="Discharged (Ah)", ylabel="V", ylim=(0.97 * points["voltage_v"].min(), None))
    top.legend(loc="lower left")
    most_mv = max(5e3 * curves["rmse_v"].max(), 5.0)
    bottom.axhline(0, color=palette.BLACK)
    bottom.set(title="Cell minus datasheet", xlabel="Discharged (Ah)", ylabel="mV", ylim=(-most_mv, most_mv))
    return figure


def ocv_curves(ocv: pd.DataFrame) -> Figure:
    """The fitted and the measured OCV curves. A panel below them has each measured curve minus the fitted one."""
    fitted = ocv[ocv["kind"] == "fitted"]
    if len(fitted) == len(ocv):
        figure, (only,) = layout.panels(1, 1, 3.0)
        only.plot(100 * fitted["soc"], fitted["voltage_v"], color=palette.BLACK)
        only.set(title="OCV", xlabel="SOC (%)", ylabel="V")
        return figure
    figure, (top, bottom) = layout.panels(2, 1, 3.0)
    top.plot(100 * fitted["soc"], fitted["voltage_v"], color=palette.BLACK, label="fitted", zorder=3)
    bottom.axhline(0, color=palette.BLACK)
    for index, (kind, rows) in enumerate(ocv[ocv["kind"] != "fitted"].groupby("kind", sort=False)):
        is_curve = kind != "rest points"
        style = "-" if is_curve else "o"
        colour = palette.colour(index)
        top.plot(100 * rows["soc"], rows["voltage_v"], style, color=colour, linewidth=1, label=kind)
        compared = rows[rows["soc"].between(*_COMPARED_SOC_RANGE)] if is_curve else rows
        difference_v = compared["voltage_v"] - np.interp(compared["soc"], fitted["soc"], fitted["voltage_v"])
        bottom.plot(100 * compared["soc"], 1e3 * difference_v, style, color=colour, linewidth=1)
    top.set(title="OCV", xlabel="SOC (%)", ylabel="V")
    top.legend(loc="lower right")
    bottom.set(title="Measured minus fitted", xlabel="SOC (%)", ylabel="mV", xlim=top.get_xlim())
    return figure


def parameter_curves(parameters: pd.DataFrame) -> Figure:
    """A panel for each parameter over SOC, with a curve for each temperature."""
    names = without_capacitances(parameters)["parameter"].unique()
    figure, axes = layout.like_panels(len(names), 2.3)
    for name, ax in zip(names, axes):
        unit = _UNITS[name.split("_")[-1]]
        by_temperature = parameters[parameters["parameter"] == name].groupby("temperature_c", dropna=False)
        for index, (temperature_c, knots) in enumerate(by_temperature):
            _draw_parameter(ax, knots, unit, palette.colour(index), f"{temperature_c:g} °C")
        ax.set(title=parameter_symbol(name), xlabel="SOC (%)", ylabel=unit.name, yscale="log")
        low, high = ax.get_ylim()
        ax.set_ylim(low / _LOG_AXIS_MARGIN, high * _LOG_AXIS_MARGIN)
        layout.label_log_axis(ax.yaxis, *ax.get_ylim())
    if parameters["temperature_c"].notna().any():
        axes[0].legend()
    return figure


def _draw_parameter(ax: Axes, knots: pd.DataFrame, unit: DisplayUnit, colour: str, label: str) -> None:
    """Draw one curve, shaded over two standard deviations. A knot that the data do not determine is hollow."""
    if knots["soc"].isna().all():  # The parameter does not depend on SOC.
        knots = pd.concat([knots.assign(soc=0.0), knots.assign(soc=1.0)])
    soc = 100 * knots["soc"]
    value = unit.scale * knots["value"]
    two_sigma_ratio = np.exp(2 * knots["relative_std"].clip(upper=1))
    undetermined = ~knots["determined"]
    ax.plot(soc, value, "o-", color=colour, label=label)
    ax.plot(soc[undetermined], value[undetermined], "o", color=colour, markerfacecolor="white")
    ax.fill_between(soc, value / two_sigma_ratio, value * two_sigma_ratio, color=colour, alpha=0.15, linewidth=0)
