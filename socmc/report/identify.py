"""The report of a fit."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from socmc.report import canvas
from socmc.report.document import Document, Section
from socmc.report.wording import counted, listed
from socmc.results import RunFolder

_LABELS = {"ohm": ("mΩ", 1e3), "s": ("s", 1), "f": ("F", 1)}


def document(folder: RunFolder) -> Document:
    fit = folder.info()["fit"]
    errors, parameters, residuals, ocv = map(folder.read_table, ("errors", "parameters", "residuals", "ocv"))
    worst = 1e3 * errors.groupby("role")["rmse_v"].max()
    answer = f"The cell follows the logs it was fitted to within {worst['fit']:.1f} mV RMS"
    notes = list(fit["notes"])
    if "validation" in worst:
        answer += f", and logs it has not seen within {worst['validation']:.1f} mV"
    else:
        notes.append("No log was held back, so this error is optimistic. Give some with identify.validation=[...].")
    table = pd.DataFrame({"Log": errors["log"], "Use": errors["role"]})
    for heading, column in (("RMSE", "rmse_v"), ("Mean", "mean_error_v"), ("Largest", "max_abs_error_v")):
        table[f"{heading} (mV)"] = [f"{1e3 * value:.1f}" for value in errors[column]]
    hysteresis = "no hysteresis"
    if fit["hysteresis"]:
        hysteresis = f"hysteresis of {1e3 * fit['hysteresis'][0]:.0f} mV at {fit['hysteresis'][1]:.2g} per A s"
    spreads = [(k, f"{1e3 * v:.2g} mV" if k.endswith("_v") else f"{100 * v:.2g}%") for k, v in fit["spreads"].items()]
    pairs = counted(parameters["parameter"].nunique() // 3, "RC pair")
    return Document(
        f"{answer}.",
        f"Cell {fit['name']} · {fit['capacity_ah']:.4g} Ah · {pairs} · {hysteresis}",
        notes,
        [
            Section("Voltage error", "Model minus measurement, run open loop over each whole log.", table),
            Section("What the data could not determine", " ".join(_undetermined(fit, parameters))),
            Section(
                "Fit and residuals", "Grey: measured. Colour: the model.", figure=partial(_fits, errors, residuals)
            ),
            Section(
                "Parameters",
                "Shaded: two standard deviations. Hollow: knots that the data do not determine.",
                figure=partial(_curves, parameters, ocv),
            ),
            Section(
                "Uncertainty",
                "To draw a factor from this in a sweep, select it and set its dist to fitted.",
                pd.DataFrame(spreads, columns=["Factor", "Standard deviation"]),
                command=f"python -m socmc cell_file={folder.path / 'cell.yaml'} +experiment=fitted_cell",
            ),
        ],
    )


def _undetermined(fit: dict[str, Any], parameters: pd.DataFrame) -> Iterator[str]:
    low, high = np.clip(fit["soc_range"], 0, 1)
    yield f"The logs cover SOC {100 * low:.0f} to {100 * high:.0f}%; beyond that, R and C are carried on unchanged."
    if parameters["temperature_c"].isna().all():
        yield "Nothing depends on temperature, so the cell holds only near that of its logs."
    unsure: dict[str, list[str]] = {}
    for name, rows in parameters[~parameters["parameter"].str.startswith("c")].groupby("parameter", sort=False):
        if len(weak := rows[~rows["determined"]]):
            levels = [f"{100 * soc:.0f}" for soc in weak["soc"].dropna().sort_values().unique()]
            where = f" at {len(weak)} of {len(rows)} knots (SOC {listed(levels, 'and')}%)" if levels else ""
            unsure.setdefault(where, []).append(_symbol(str(name)))
        if str(name).startswith("tau"):
            typical = rows["value"].median()
            if typical < 1.3 * fit["tau_range_s"][0]:
                yield f"{_symbol(str(name))} is at its lower bound: that pair is faster than dt_s can show."
            if typical > 0.8 * fit["tau_range_s"][1]:
                yield f"{_symbol(str(name))} is at identify.max_tau_s: that pair may stand for an error in the OCV."
    for where, names in unsure.items():
        yield f"Without data, or uncertain by over 50%{where}: {listed(names, 'and')}."
    yield "Capacity and charge efficiency are not fitted to the dynamic logs."


def _symbol(name: str) -> str:
    return name.split("_")[0].replace("tau", "τ").replace("r", "R").replace("c", "C")


def _fits(errors: pd.DataFrame, residuals: pd.DataFrame) -> Figure:
    figure, axes = canvas.panels(2 * len(errors), 2, 1.5)
    for place, row in enumerate(errors.to_dict("records")):
        log, left, right = residuals[residuals["log"] == place], axes[2 * place], axes[2 * place + 1]
        hours, colour = log["time_s"] / 3600, canvas.colour(int(row["role"] != "fit"))
        left.plot(hours, log["voltage_v"], color="#aab1b9", linewidth=1.2)
        left.plot(hours, log["predicted_v"], color=colour, linewidth=0.4)
        left.set(title=f"{row['log'][-44:]} ({row['role']})", xlabel="Time (h)", ylabel="Voltage (V)")
        right.plot(100 * log["soc"], 1e3 * (log["predicted_v"] - log["voltage_v"]), color=colour, linewidth=0.4)
        right.set(xlabel="SOC (%)", ylabel="Error (mV)", xlim=(102, -2))
    return figure


def _curves(parameters: pd.DataFrame, ocv: pd.DataFrame) -> Figure:
    names = [name for name in parameters["parameter"].unique() if not name.startswith("c")]
    figure, axes = canvas.panels(1 + len(names), canvas.columns_for(1 + len(names)), 2.3)
    for index, (kind, rows) in enumerate(ocv.groupby("kind", sort=False)):
        style = {"color": canvas.INK} if kind == "fitted" else {"color": canvas.colour(index), "linewidth": 0.8}
        axes[0].plot(100 * rows["soc"], rows["voltage_v"], "." if kind == "rest points" else "-", label=kind, **style)
    axes[0].set(title="OCV", xlabel="SOC (%)", ylabel="V")
    axes[0].legend()
    for name, ax in zip(names, axes[1:]):
        unit, factor = _LABELS[name.split("_")[1]]
        by_temperature = parameters[parameters["parameter"] == name].groupby("temperature_c", dropna=False)
        for index, (degrees, rows) in enumerate(by_temperature):
            if rows["soc"].isna().all():
                rows = pd.concat([rows.assign(soc=0.0), rows.assign(soc=1.0)])
            soc, value, colour = 100 * rows["soc"], factor * rows["value"], canvas.colour(index)
            reach = np.exp(2 * rows["relative_std"].clip(upper=1))
            ax.plot(soc, value, "o-", color=colour, label=f"{degrees:g} °C")
            ax.plot(soc[~rows["determined"]], value[~rows["determined"]], "o", color=colour, markerfacecolor="white")
            ax.fill_between(soc, value / reach, value * reach, color=colour, alpha=0.15, linewidth=0)
        ax.set(title=_symbol(name), xlabel="SOC (%)", ylabel=unit, yscale="log")
        low, high = ax.get_ylim()
        ax.set_ylim(low / 1.3, high * 1.3)
        canvas.label_log_axis(ax.yaxis, *ax.get_ylim())
    if parameters["temperature_c"].notna().any():
        axes[1].legend()
    return figure
