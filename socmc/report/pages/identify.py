"""The page of `task=identify`: how well the fitted cell follows the logs, and what they could not determine.

`fit` is the entry of that name in run.json. A fit that stored a cell.yaml of format 2 has no cross-validation, no
ranges of current or temperature, and no further tests. So this page asks for each of those before it uses them.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from socmc.array_types import JsonObject
from socmc.report.pages.further_tests import next_tests_section
from socmc.report.pages.sections import Document, NamedFigure, Section
from socmc.report.plots.fit import fitted_logs, ocv_curves, parameter_curves, parameter_symbol, without_capacitances
from socmc.results.memory import Run
from socmc.support.caveat import Caveat, Code, caveats_in
from socmc.support.shell import setting, socmc_command
from socmc.support.wording import counted, listed, span

_NO_LOG_HELD_BACK = Caveat(
    Code.NO_LOG_HELD_BACK,
    "identify.validation",
    "No log was held back to test the fit, so the error on another kind of load may be larger. Give test logs with "
    "'identify.validation=[...]'.",
)
_TERM_NAMES = {
    "charging": "separate resistances for charging",
    "kinetics": "current-dependent resistance",
    "diffusion": "diffusion",
    "ocv_temperature": "OCV over temperature",
    "efficiency": "charge efficiency",
}
_ERROR_HEADINGS = {
    "cv_rmse_v": "CV RMSE",
    "cv_max_abs_error_v": "CV peak",
    "rmse_v": "RMSE",
    "mean_error_v": "Mean",
    "max_abs_error_v": "Peak",
}
_NEAR_LOWER_BOUND = 1.3
"""A time constant counts as at its lower bound if it is less than this multiple of that bound."""
_NEAR_UPPER_BOUND = 0.8
"""It counts as at its upper bound if it is more than this multiple of that bound."""


def document(run: Run) -> Document:
    fit = run.info()["fit"]
    errors = run.read_table("errors").dropna(axis="columns", how="all")
    parameters = run.read_table("parameters")
    draw_logs = partial(fitted_logs, errors, run.read_table("residuals"), fit["capacity_ah"])
    sections = [Section("Voltage error", _how_errors_were_scored(errors), error_table(errors))]
    if run.has_table("next_tests"):
        sections.append(next_tests_section(fit, run.read_table("next_tests")))
    sections += [
        Section("What the data could not determine", " ".join(_limits_of_the_fit(fit, parameters))),
        Section(
            "Fit and residuals",
            "Grey: measured. Colour: the model. Discharge current is positive.",
            figure=NamedFigure("residuals", draw_logs),
        ),
        Section(
            "Open-circuit voltage",
            "The fitted curve and the measurements. A slow discharge lies below a slow charge, because of hysteresis "
            "and the resistive voltage drop. If the fitted curve is far outside these two, the capacity or a log's "
            "starting SOC is wrong.",
            figure=NamedFigure("ocv", partial(ocv_curves, run.read_table("ocv"))),
        ),
        Section(
            "Parameters",
            "Shaded: two standard deviations. Hollow marks: table points (knots) that the data do not determine.",
            figure=NamedFigure("parameters", partial(parameter_curves, parameters)),
        ),
        Section(
            "Uncertainty",
            _model_error_text(fit),
            standard_deviations(fit),
            command=socmc_command([setting("cell_file", run.path / "cell.yaml"), "+experiment=fitted_cell"]),
        ),
    ]
    caveats = caveats_in(fit) + ([] if _has_validation(errors) else [_NO_LOG_HELD_BACK])
    answer = _answer(errors)
    if any(caveat.code == Code.POOR_FIT for caveat in caveats):
        answer = f"The fit is poor. {answer}"
    return Document(answer, _conditions(fit, errors, parameters), caveats, fit["notes"], sections)


def _has_validation(errors: pd.DataFrame) -> bool:
    return bool((errors["role"] != "fit").any())


def _answer(errors: pd.DataFrame) -> str:
    fitted = errors[errors["role"] == "fit"]
    if "cv_rmse_v" not in errors:
        within = _within_worst(fitted["rmse_v"], fitted["max_abs_error_v"])
        answer = f"The cell follows the logs it was fitted to {within}"
    else:
        within = _within_worst(fitted["cv_rmse_v"], fitted["cv_max_abs_error_v"])
        if errors["cv_rmse_v"].count() > 1:
            median = f"{1e3 * errors['cv_rmse_v'].median():.1f} mV RMS"
            answer = f"Cross-validated, the cell follows the median log within {median}, every one {within}"
        else:
            answer = f"Cross-validated, the cell follows the fitted log {within}"
    if _has_validation(errors):
        held_back = errors[errors["role"] == "validation"]
        answer += f", and logs it has not seen {_within_worst(held_back['rmse_v'], held_back['max_abs_error_v'])}"
    return f"{answer}."


def _within_worst(rmse_v: pd.Series, peak_v: pd.Series) -> str:
    return f"within {1e3 * rmse_v.max():.1f} mV RMS (peak {1e3 * peak_v.max():.0f} mV)"


def _conditions(fit: JsonObject, errors: pd.DataFrame, parameters: pd.DataFrame) -> dict[str, str]:
    conditions = {"Cell": f"{fit['name']}, {fit['capacity_ah']:.4g} Ah", "Circuit": _circuit_text(fit, parameters)}
    for role, topic in (("fit", "Fitted to"), ("validation", "Tested on")):
        conditions[topic] = ", ".join(errors["log"][errors["role"] == role]) or "none"
    if "current_range_a" in fit:
        least_c_rate, most_c_rate = np.divide(fit["current_range_a"], fit["capacity_ah"])
        range_c = fit["temperature_range_c"]
        conditions["Load"] = f"{span(least_c_rate, most_c_rate, digits=2)} C, discharge being positive"
        conditions["Temperature"] = f"{span(*map(round, range_c))} °C, as logged" if range_c else "not logged"
    return conditions


def _circuit_text(fit: JsonObject, parameters: pd.DataFrame) -> str:
    time_constants = [name for name in parameters["parameter"].unique() if name.startswith("tau")]
    parts = [counted(len(time_constants), "RC pair")]
    if fit["hysteresis"]:
        size_v, rate = fit["hysteresis"][:2]
        parts.append(f"hysteresis of {1e3 * size_v:.0f} mV at {rate:.2g} per A s")
    else:
        parts.append("no hysteresis")
    terms = fit.get("terms", ())
    parts += [_TERM_NAMES[term] for term in terms]
    if "efficiency" in terms:  # It is the last of the terms.
        parts[-1] += f" of {fit['charge_efficiency']:.4g}"
    return ", ".join(parts)


def _how_errors_were_scored(errors: pd.DataFrame) -> str:
    text = (
        "The model's voltage minus the measured voltage. The model is run over each whole log from the current alone "
        "(open loop)."
    )
    if "left_out" not in errors:
        return text
    ways = listed(errors["left_out"].dropna().unique().tolist(), "or")
    return (
        f"{text} CV means cross-validated: each sample is scored by a fit that did not use it. For that, each log is "
        f"left out {ways}."
    )


def error_table(errors: pd.DataFrame) -> pd.DataFrame:
    table = pd.DataFrame({"Log (errors in mV)": errors["log"], "Use": errors["role"]})
    for column, heading in _ERROR_HEADINGS.items():
        if column in errors:
            table[heading] = ["" if np.isnan(value) else f"{1e3 * value:.1f}" for value in errors[column]]
    return table


def _model_error_text(fit: JsonObject) -> str:
    if "load_error" not in fit:
        return "To use one of these standard deviations in a sweep, select its factor and set its dist to fitted."
    at_rest_v, _ = fit["model_error"]
    share_under_load, _ = fit["load_error"]
    return (
        f"The model error is {1e3 * at_rest_v:.1f} mV at rest, and {100 * share_under_load:.0f}% of the overpotential "
        "under load. It includes a minimum for kinds of load that the logs lack, and it grows with the distance from "
        "the conditions of the logs. The command below simulates this model error together with the factors in the "
        "table, which are correlated."
    )


def standard_deviations(fit: JsonObject) -> pd.DataFrame:
    rows = [
        (factor, f"{1e3 * std:.2g} mV" if factor.endswith("_v") else f"{100 * std:.2g}%")
        for factor, std in fit["spreads"].items()
    ]
    return pd.DataFrame(rows, columns=["Factor", "Standard deviation"])


def _limits_of_the_fit(fit: JsonObject, parameters: pd.DataFrame) -> Iterator[str]:
    """The sentences that say what the logs cover, and which parameters they leave undetermined."""
    low, high = np.clip(fit["soc_range"], 0, 1)
    yield (
        f"The logs cover SOC {100 * low:.0f} to {100 * high:.0f}%. Outside that range, R and C keep their nearest "
        "fitted values."
    )
    if "current_range_a" in fit:
        charge_a, discharge_a = fit["current_range_a"]
        yield f"Their currents run from {charge_a:.3g} to {discharge_a:.3g} A, discharge being positive."
        yield (
            (f"Cross-validation chose a model with {fit['unknowns']} fitted values.")
            if fit["scales"]
            else "The first estimate of the parameters was not refined."
        )
    if parameters["temperature_c"].isna().all():
        yield "R and C do not depend on temperature, so the model is valid only near the temperature of the logs."
    yield from _time_constants_at_a_bound(fit, parameters)
    yield from _undetermined_knots(parameters)
    if "efficiency" in fit.get("terms", ()):
        yield "Capacity is not fitted to the dynamic logs."
    else:
        yield "Capacity is not fitted to the dynamic logs, and charge efficiency is 1."


def _time_constants_at_a_bound(fit: JsonObject, parameters: pd.DataFrame) -> Iterator[str]:
    time_constants = parameters[parameters["parameter"].str.startswith("tau")]
    for name, knots in time_constants.groupby("parameter", sort=False):
        shortest_s, longest_s = fit["tau_range_s"]
        symbol = parameter_symbol(str(name))
        median_s = knots["value"].median()
        if median_s < _NEAR_LOWER_BOUND * shortest_s:
            yield f"{symbol} is at its lower bound: that RC pair is faster than dt_s can show."
        if median_s > _NEAR_UPPER_BOUND * longest_s:
            yield f"{symbol} is at identify.max_tau_s: that RC pair may be compensating for an error in the OCV."


def _undetermined_knots(parameters: pd.DataFrame) -> Iterator[str]:
    """Parameters that are undetermined at the same knots share a sentence."""
    symbols_by_place: dict[str, list[str]] = {}
    for name, knots in without_capacitances(parameters).groupby("parameter", sort=False):
        undetermined = knots[~knots["determined"]]
        if len(undetermined):
            socs = [f"{100 * soc:.0f}" for soc in undetermined["soc"].dropna().sort_values().unique()]
            place = f" at {len(undetermined)} of {len(knots)} knots (SOC {listed(socs)}%)" if socs else ""
            symbols_by_place.setdefault(place, []).append(parameter_symbol(str(name)))
    for place, symbols in symbols_by_place.items():
        yield f"These parameters have no data, or are uncertain by over 50%{place}: {listed(symbols)}."
