"""The page of `task=analyze`: what any estimator could do with this cell, this load and these sensors."""

import math
from functools import partial

import pandas as pd

from socmc.array_types import JsonObject
from socmc.estimators.design.stability import LARGEST_STABLE_RADIUS
from socmc.report.pages.sections import Document, NamedFigure, Section
from socmc.report.plots import analyses
from socmc.results.memory import Run
from socmc.support.wording import listed
from socmc.verdict.view import conditions_of


def document(run: Run) -> Document:
    info = run.info()
    study = info["study"]
    efficiency = run.read_table("efficiency")
    eigenvalues = run.read_table("eigenvalues")
    stability = _stability(info, eigenvalues)
    spectral_radii = _slowest_errors(eigenvalues, stability["has_hysteresis"])
    sections = [
        _efficiency_section(efficiency, run.read_table("cramer_rao"), study["estimators"]),
        _observability_section(run.read_table("observability")),
        _identifiability_section(run.read_table("identifiability")),
    ]
    if len(spectral_radii):
        sections.append(_stability_section(spectral_radii, study))
    sections.append(_guarantees_section(run.read_table("guarantees")))
    return Document(_answer(efficiency), conditions_of(study), [], _notes(info, stability), sections)


def _answer(efficiency: pd.DataFrame) -> str:
    best = min(efficiency.to_dict("records"), key=lambda row: row["ratio"])
    return (
        f"Sensor noise alone limits any estimator to about {100 * best['bound']:.2g} points RMS after the deadline; "
        f"{best['estimator']} comes nearest, at {best['ratio']:.1f} times that."
    )


def _notes(info: JsonObject, stability: JsonObject) -> list[str]:
    notes = []
    if info["noise_assumed"]:
        notes.append(f"The study has no voltage noise, so {1e3 * info['noise']['voltage_noise_v']:g} mV is assumed.")
    if info.get("left_out"):
        notes.append(
            f"This analysis assumes an exact model and only sensor noise, and leaves out {listed(info['left_out'])}."
        )
    if unstable := stability["unstable"]:
        notes.append(f"The error of {listed(unstable)} is unstable at some SOC.")
    if unchecked := stability["unchecked"]:
        notes.append(
            f"The stability of {listed(unchecked)} could not be checked. That needs a step in JAX that can be "
            "differentiated, and a state that is not very large."
        )
    return notes


def _efficiency_section(efficiency: pd.DataFrame, cramer_rao: pd.DataFrame, labels: list[str]) -> Section:
    rows = [
        (row["estimator"], f"{100 * row['rms_error']:.2g}", f"{100 * row['bound']:.2g}", f"{row['ratio']:.1f}")
        for row in efficiency.to_dict("records")
    ]
    return Section(
        "Distance from the best possible",
        "The RMS error after the deadline, with an exact model and only sensor noise. The black line is the posterior "
        "Cramér-Rao bound, which no estimator can beat. Gains that are chosen to tolerate model error do worse in "
        "this test.",
        pd.DataFrame(rows, columns=["Estimator", "Error (points)", "Bound (points)", "Ratio"]),
        NamedFigure("bound", partial(analyses.errors_and_bound, cramer_rao, labels)),
    )


def _observability_section(observability: pd.DataFrame) -> Section:
    return Section(
        "Observability",
        "The rank of the observability matrix at constant current, for the cell's state alone and with further "
        "unknowns added. A model is observable if the rank equals its number of states. A range means that the rank "
        "changes with SOC. The figure shows the condition number of the Lie-derivative matrix where it has full rank.",
        _rank_table(observability),
        NamedFigure("observability", partial(analyses.condition_numbers, observability)),
    )


def _rank_table(observability: pd.DataFrame) -> pd.DataFrame:
    rows = []
    for name, of_model in observability.groupby("model", sort=False):
        row = {"Model": name, "States": of_model["states"].iloc[0]}
        for test, test_name in (("linear", "Linear"), ("lie", "Lie")):
            for c_rate, current_name in ((0, "at rest"), (1, "at 1 C")):
                ranks = of_model["rank"][(of_model["test"] == test) & (of_model["c_rate"] == c_rate)]
                least, most = ranks.min(), ranks.max()
                row[f"{test_name} rank {current_name}"] = f"{least}" if least == most else f"{least} to {most}"
        rows.append(row)
    return pd.DataFrame(rows)


def _identifiability_section(identifiability: pd.DataFrame) -> Section:
    rows = [
        (name, f"{1e3 * effect_v:.2g}", f"{1e3 * distinct_v:.2g}", "yes" if is_identifiable else "no")
        for name, effect_v, distinct_v, is_identifiable in identifiability.to_numpy()
    ]
    return Section(
        "Which parameters this load reveals",
        "Effect is the RMS change of the voltage when the parameter changes by 10%. Distinct is the part of that "
        "effect that the starting SOC and the parameters in the rows above cannot explain. A parameter is "
        "identifiable if that part exceeds 1 mV and is clearly larger than the noise. leak is 1 - exp(-dt/RC), and "
        "rc_gain is R times leak.",
        pd.DataFrame(rows, columns=["Parameter", "Effect (mV)", "Distinct (mV)", "Identifiable"]),
    )


def _stability(info: JsonObject, eigenvalues: pd.DataFrame) -> JsonObject:
    """The verdicts on stability. Earlier releases stored only the eigenvalues, which were those of a discharge."""
    growing = eigenvalues[eigenvalues["magnitude"] > LARGEST_STABLE_RADIUS]
    from_table = {"unstable": list(growing["estimator"].unique()), "unchecked": [], "has_hysteresis": False}
    return info.get("stability", from_table)


def _slowest_errors(eigenvalues: pd.DataFrame, has_hysteresis: bool) -> pd.DataFrame:
    """The largest magnitude at each SOC, for each estimator whose errors all decay at some SOC.

    Hysteresis does not decay at rest. Its eigenvalue of 1 would hide all others, and so is left out.
    """
    rows = eigenvalues.reset_index(drop=True)
    stays = abs(rows["magnitude"] - 1) <= LARGEST_STABLE_RADIUS - 1
    rows["magnitude"] = rows["magnitude"].mask(stays, 1.0)
    if has_hysteresis:
        rows = rows.drop(rows[stays].drop_duplicates(["estimator", "soc"]).index)
    radii = rows.groupby(["estimator", "soc"], sort=False)["magnitude"].max().reset_index()
    return radii[radii["estimator"].isin(radii["estimator"][radii["magnitude"] < 1])]


def _stability_section(spectral_radii: pd.DataFrame, study: JsonObject) -> Section:
    draw = partial(analyses.error_time_constants, spectral_radii, study["estimators"], study["dt_s"])
    return Section(
        "Stability",
        "The time constant of the slowest error, from the eigenvalues of each estimator's step at each SOC. A gap in "
        "a curve means that the error does not decay there. An estimator has no curve if one of its errors decays at "
        "no SOC, such as the error of an estimated sensor bias at rest. Hysteresis is left out.",
        figure=NamedFigure("stability", draw),
    )


def _guarantees_section(guarantees: pd.DataFrame) -> Section:
    rows = [
        (label, quantity, f"{value:.3g}" if math.isfinite(value) else "none", unit)
        for label, quantity, value, unit in guarantees.to_numpy()
    ]
    return Section(
        "The papers' guarantees",
        "Paper A is that on the adaptive-gain observer, and paper E is by Nath et al. The ISS bounds are for "
        "disturbances of 50 mA and 20 mV. The ellipsoid is for aesmo's current_bound_a and voltage_bound_v, which "
        "have the same defaults. SOC is a fraction.",
        pd.DataFrame(rows, columns=["Estimator", "Quantity", "Value", "Unit"]),
    )
