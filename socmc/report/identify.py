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

_LABELS = {"ohm": ("mΩ", 1e3), "s": ("s", 1), "a": ("A", 1), "v": ("SOC per volt", 1)}
_TERMS = {
    "kinetics": "current-dependent resistance",
    "diffusion": "diffusion",
    "ocv_temperature": "OCV over temperature",
    "efficiency": "charge efficiency",
}
_COLUMNS = {
    "CV RMSE": "cv_rmse_v",
    "CV peak": "cv_max_abs_error_v",
    "RMSE": "rmse_v",
    "Mean": "mean_error_v",
    "Peak": "max_abs_error_v",
}


def document(folder: RunFolder) -> Document:
    """Fits that stored a `cell.yaml` of format 2 have no cross-validation, coverage or further tests."""
    fit = folder.info()["fit"]
    errors, parameters, residuals, ocv = map(folder.read_table, ("errors", "parameters", "residuals", "ocv"))
    errors = errors.dropna(axis="columns", how="all")
    notes = list(fit["notes"])
    if (errors["role"] == "fit").all():
        notes.append(
            "No log was held back, so this error is optimistic for another kind of load. "
            "Give some with identify.validation=[...]."
        )
    spreads = [(k, f"{1e3 * v:.2g} mV" if k.endswith("_v") else f"{100 * v:.2g}%") for k, v in fit["spreads"].items()]
    return Document(
        _answer(errors),
        _context(fit, parameters),
        notes,
        [
            Section("Voltage error", _how_scored(errors), _error_table(errors)),
            *([_next_tests(fit, folder.read_table("next_tests"))] if folder.has_table("next_tests") else []),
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
                _model_error(fit),
                pd.DataFrame(spreads, columns=["Factor", "Standard deviation"]),
                command=f"python -m socmc cell_file={folder.path / 'cell.yaml'} +experiment=fitted_cell",
            ),
        ],
    )


def _answer(errors: pd.DataFrame) -> str:
    def worst(role: str, prefix: str = "") -> str:
        rows = errors[errors["role"] == role]
        rms, peak = (1e3 * rows[prefix + column].max() for column in ("rmse_v", "max_abs_error_v"))
        return f"within {rms:.1f} mV RMS (peak {peak:.0f} mV)"

    answer = f"The cell follows the logs it was fitted to {worst('fit')}"
    if "cv_rmse_v" in errors:
        answer = f"Cross-validated, the cell follows the fitted log {worst('fit', 'cv_')}"
        if errors["cv_rmse_v"].count() > 1:
            median = f"{1e3 * errors['cv_rmse_v'].median():.1f} mV RMS"
            answer = (
                f"Cross-validated, the cell follows the median log within {median}, every one {worst('fit', 'cv_')}"
            )
    if (errors["role"] != "fit").any():
        answer += f", and logs it has not seen {worst('validation')}"
    return f"{answer}."


def _context(fit: dict[str, Any], parameters: pd.DataFrame) -> str:
    pairs = sum(name.startswith("tau") for name in parameters["parameter"].unique())
    parts = [f"Cell {fit['name']}", f"{fit['capacity_ah']:.4g} Ah", counted(pairs, "RC pair"), "no hysteresis"]
    if fit["hysteresis"]:
        parts[-1] = f"hysteresis of {1e3 * fit['hysteresis'][0]:.0f} mV at {fit['hysteresis'][1]:.2g} per A s"
    parts += [_TERMS[term] for term in fit.get("terms", ())]
    if "efficiency" in fit.get("terms", ()):
        parts[-1] += f" of {fit['charge_efficiency']:.4g}"
    return " · ".join(parts)


def _how_scored(errors: pd.DataFrame) -> str:
    text = "Model minus measurement, run open loop over each whole log."
    if "left_out" not in errors:
        return text
    ways = listed(errors["left_out"].dropna().unique().tolist(), "or")
    return f"{text} CV is cross-validated: by fits that did not see the samples scored, each log being left out {ways}."


def _error_table(errors: pd.DataFrame) -> pd.DataFrame:
    table = pd.DataFrame({"Log (errors in mV)": errors["log"], "Use": errors["role"]})
    for heading, column in _COLUMNS.items():
        if column in errors:
            table[heading] = ["" if np.isnan(value) else f"{1e3 * value:.1f}" for value in errors[column]]
    return table


def _next_tests(fit: dict[str, Any], tests: pd.DataFrame) -> Section:
    best = tests.iloc[0]
    text = (
        f"This would narrow the fit most: {best['test'][0].lower()}{best['test'][1:]}. Over the uses below, the "
        f"parameters and the reach beyond the data leave a mean doubt of {1e3 * best['doubt_now_v']:.1f} mV."
    )
    if fit["temperature_range_c"]:
        low, high = fit["temperature_range_c"]
        text += f" For use beyond {low:.0f} to {high:.0f} °C, a log at that temperature matters more than any of these."
    after = [f"{1e3 * value:.1f}" for value in tests["doubt_after_v"]]
    return Section("Which test to run next", text, pd.DataFrame({"Test": tests["test"], "Doubt after it (mV)": after}))


def _model_error(fit: dict[str, Any]) -> str:
    if "load_error" not in fit:
        return "To draw a factor from this in a sweep, select it and set its dist to fitted."
    (rest_v, _), (share, _) = fit["model_error"], fit["load_error"]
    return (
        f"The model error is {1e3 * rest_v:.1f} mV at rest, and {100 * share:.0f}% of the overpotential under load. It "
        "includes a floor for kinds of load that the logs lack, and grows beyond their ranges. This command draws it "
        "together with these factors, which are correlated."
    )


def _undetermined(fit: dict[str, Any], parameters: pd.DataFrame) -> Iterator[str]:
    low, high = np.clip(fit["soc_range"], 0, 1)
    yield f"The logs cover SOC {100 * low:.0f} to {100 * high:.0f}%; beyond that, R and C are carried on unchanged."
    if "current_range_a" in fit:
        charge_a, discharge_a = fit["current_range_a"]
        yield f"Their currents run from {charge_a:.3g} to {discharge_a:.3g} A, discharge being positive."
        yield f"Cross-validation kept {fit['unknowns']} unknowns." if fit["scales"] else "The start was not refined."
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
    fitted_efficiency = "efficiency" in fit.get("terms", ())
    yield f"Capacity is not fitted to the dynamic logs{'' if fitted_efficiency else ', and charge efficiency is 1'}."


def _symbol(name: str) -> str:
    kind, number = name.split("_")[0][:-1], name.split("_")[0][-1]
    return {"r": "R", "tau": "τ", "exchange": "Exchange current of R", "diffusion": "Diffusion of R"}[kind] + number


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
        unit, factor = _LABELS[name.split("_")[-1]]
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
