"""The figures of a fit: its logs, its open-circuit voltage and its parameters."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from socmc.report import canvas, palette

_UNITS = {"ohm": ("mΩ", 1e3), "s": ("s", 1), "a": ("A", 1), "v": ("SOC per volt", 1)}
_KNEES = (0.05, 0.97)
"""Outside these the curves plunge, and their difference would flatten the rest of its panel."""


def symbol(name: str) -> str:
    kind, number = name.split("_")[0][:-1], name.split("_")[0][-1]
    return {"r": "R", "tau": "τ", "exchange": "Exchange current of R", "diffusion": "Diffusion of R"}[kind] + number


def logs(errors: pd.DataFrame, residuals: pd.DataFrame, capacity_ah: float) -> Figure:
    """A row per log. An earlier release did not store the current."""
    columns = 3 if "current_a" in residuals else 2
    figure, axes = canvas.panels(columns * len(errors), columns, 1.5)
    for place, row in enumerate(errors.to_dict("records")):
        log, panels = residuals[residuals["log"] == place], axes[columns * place : columns * (place + 1)]
        hours, colour = log["time_s"] / 3600, palette.colour(int(row["role"] != "fit"))
        *load, voltage, error = panels
        for ax in load:
            ax.plot(hours, log["current_a"] / capacity_ah, color=canvas.MEASURED, linewidth=0.5)
            ax.set(xlabel="Time (h)", ylabel="Current (C-rate)")
        voltage.plot(hours, log["voltage_v"], color=canvas.MEASURED, linewidth=1.2)
        voltage.plot(hours, log["predicted_v"], color=colour, linewidth=0.4)
        voltage.set(xlabel="Time (h)", ylabel="Voltage (V)")
        error.plot(100 * log["soc"], 1e3 * (log["predicted_v"] - log["voltage_v"]), color=colour, linewidth=0.4)
        error.set(xlabel="SOC (%)", ylabel="Error (mV)", xlim=(102, -2))
        panels[0].set_title(f"{row['log'][-80:]} ({row['role']})")
    return figure


def open_circuit(ocv: pd.DataFrame) -> Figure:
    """The curves across the page, and below them each one's distance from the fitted one."""
    figure, (top, bottom) = canvas.panels(2, 1, 3.0)
    fitted = ocv[ocv["kind"] == "fitted"]
    top.plot(100 * fitted["soc"], fitted["voltage_v"], color=canvas.INK, label="fitted", zorder=3)
    bottom.axhline(0, color=canvas.INK)
    for index, (kind, rows) in enumerate(ocv[ocv["kind"] != "fitted"].groupby("kind", sort=False)):
        marks, colour = "o" if kind == "rest points" else "-", palette.colour(index)
        top.plot(100 * rows["soc"], rows["voltage_v"], marks, color=colour, linewidth=1, label=kind)
        rows = rows if kind == "rest points" else rows[rows["soc"].between(*_KNEES)]
        distance_v = rows["voltage_v"] - np.interp(rows["soc"], fitted["soc"], fitted["voltage_v"])
        bottom.plot(100 * rows["soc"], 1e3 * distance_v, marks, color=colour, linewidth=1)
    top.set(title="OCV", xlabel="SOC (%)", ylabel="V")
    top.legend(loc="lower right")
    bottom.set(title="Measured minus fitted", xlabel="SOC (%)", ylabel="mV", xlim=top.get_xlim())
    return figure


def curves(parameters: pd.DataFrame) -> Figure:
    names = [name for name in parameters["parameter"].unique() if not name.startswith("c")]
    figure, axes = canvas.panels(len(names), canvas.columns_for(len(names)), 2.3)
    for name, ax in zip(names, axes):
        unit, factor = _UNITS[name.split("_")[-1]]
        by_temperature = parameters[parameters["parameter"] == name].groupby("temperature_c", dropna=False)
        for index, (degrees, rows) in enumerate(by_temperature):
            if rows["soc"].isna().all():
                rows = pd.concat([rows.assign(soc=0.0), rows.assign(soc=1.0)])
            soc, value, colour = 100 * rows["soc"], factor * rows["value"], palette.colour(index)
            reach = np.exp(2 * rows["relative_std"].clip(upper=1))
            ax.plot(soc, value, "o-", color=colour, label=f"{degrees:g} °C")
            ax.plot(soc[~rows["determined"]], value[~rows["determined"]], "o", color=colour, markerfacecolor="white")
            ax.fill_between(soc, value / reach, value * reach, color=colour, alpha=0.15, linewidth=0)
        ax.set(title=symbol(name), xlabel="SOC (%)", ylabel=unit, yscale="log")
        low, high = ax.get_ylim()
        ax.set_ylim(low / 1.3, high * 1.3)
        canvas.label_log_axis(ax.yaxis, *ax.get_ylim())
    if parameters["temperature_c"].notna().any():
        axes[0].legend()
    return figure
