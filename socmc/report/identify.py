"""The report of a fit."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from socmc.report import fit_figures
from socmc.report.document import Document, Drawing, Section
from socmc.results.memory import Run
from socmc.support.caveat import Caveat, Code
from socmc.support.wording import counted, listed, span

_NONE_HELD_BACK = (
    "No log was held back, so this error is optimistic for another kind of load. "
    "Give some with identify.validation=[...]."
)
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


def document(run: Run) -> Document:
    """Fits that stored a `cell.yaml` of format 2 have no cross-validation, coverage or further tests."""
    fit = run.info()["fit"]
    errors, parameters, residuals, ocv = map(run.read_table, ("errors", "parameters", "residuals", "ocv"))
    errors = errors.dropna(axis="columns", how="all")
    caveats = (
        [Caveat(Code.NO_LOG_HELD_BACK, "identify.validation", _NONE_HELD_BACK)]
        if (errors["role"] == "fit").all()
        else []
    )
    spreads = [(k, f"{1e3 * v:.2g} mV" if k.endswith("_v") else f"{100 * v:.2g}%") for k, v in fit["spreads"].items()]
    return Document(
        _answer(errors),
        _conditions(fit, errors, parameters),
        caveats,
        fit["notes"],
        [
            Section("Voltage error", _how_scored(errors), _error_table(errors)),
            *([_next_tests(fit, run.read_table("next_tests"))] if run.has_table("next_tests") else []),
            Section("What the data could not determine", " ".join(_undetermined(fit, parameters))),
            Section(
                "Fit and residuals",
                "Grey: measured. Colour: the model. Discharge current is positive.",
                figure=Drawing("residuals", partial(fit_figures.logs, errors, residuals, fit["capacity_ah"])),
            ),
            Section(
                "Open-circuit voltage",
                "The fitted curve against what was measured. Hysteresis and the current's drop part a slow discharge "
                "from a slow charge. A curve far outside them makes up for a wrong capacity or start.",
                figure=Drawing("ocv", partial(fit_figures.open_circuit, ocv)),
            ),
            Section(
                "Parameters",
                "Shaded: two standard deviations. Hollow: knots that the data do not determine.",
                figure=Drawing("parameters", partial(fit_figures.curves, parameters)),
            ),
            Section(
                "Uncertainty",
                _model_error(fit),
                pd.DataFrame(spreads, columns=["Factor", "Standard deviation"]),
                command=f"python -m socmc cell_file={run.path / 'cell.yaml'} +experiment=fitted_cell",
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


def _conditions(fit: dict[str, Any], errors: pd.DataFrame, parameters: pd.DataFrame) -> dict[str, str]:
    conditions = {"Cell": f"{fit['name']}, {fit['capacity_ah']:.4g} Ah", "Circuit": _circuit(fit, parameters)}
    for role, topic in (("fit", "Fitted to"), ("validation", "Tested on")):
        conditions[topic] = ", ".join(errors["log"][errors["role"] == role]) or "none"
    if "current_range_a" in fit:
        low, high = np.divide(fit["current_range_a"], fit["capacity_ah"])
        degrees = fit["temperature_range_c"]
        conditions["Load"] = f"{span(low, high, digits=2)} C, discharge being positive"
        conditions["Temperature"] = f"{span(*map(round, degrees))} °C, as logged" if degrees else "not logged"
    return conditions


def _circuit(fit: dict[str, Any], parameters: pd.DataFrame) -> str:
    pairs = sum(name.startswith("tau") for name in parameters["parameter"].unique())
    parts = [counted(pairs, "RC pair"), "no hysteresis"]
    if fit["hysteresis"]:
        parts[-1] = f"hysteresis of {1e3 * fit['hysteresis'][0]:.0f} mV at {fit['hysteresis'][1]:.2g} per A s"
    parts += [_TERMS[term] for term in fit.get("terms", ())]
    if "efficiency" in fit.get("terms", ()):
        parts[-1] += f" of {fit['charge_efficiency']:.4g}"
    return ", ".join(parts)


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
        symbol = fit_figures.symbol(str(name))
        if len(weak := rows[~rows["determined"]]):
            levels = [f"{100 * soc:.0f}" for soc in weak["soc"].dropna().sort_values().unique()]
            where = f" at {len(weak)} of {len(rows)} knots (SOC {listed(levels, 'and')}%)" if levels else ""
            unsure.setdefault(where, []).append(symbol)
        if str(name).startswith("tau"):
            typical = rows["value"].median()
            if typical < 1.3 * fit["tau_range_s"][0]:
                yield f"{symbol} is at its lower bound: that pair is faster than dt_s can show."
            if typical > 0.8 * fit["tau_range_s"][1]:
                yield f"{symbol} is at identify.max_tau_s: that pair may stand for an error in the OCV."
    for where, names in unsure.items():
        yield f"Without data, or uncertain by over 50%{where}: {listed(names, 'and')}."
    fitted_efficiency = "efficiency" in fit.get("terms", ())
    yield f"Capacity is not fitted to the dynamic logs{'' if fitted_efficiency else ', and charge efficiency is 1'}."
