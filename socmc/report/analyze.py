"""The report of what a cell, load and sensors allow."""

import math
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from socmc.report import canvas, palette
from socmc.report.document import Document, Drawing, Section
from socmc.results.memory import Run
from socmc.support.wording import listed
from socmc.verdict.view import conditions_of


def document(run: Run) -> Document:
    info = run.info()
    study, labels = info["study"], info["study"]["estimators"]
    names = ("efficiency", "cramer_rao", "observability", "identifiability", "eigenvalues", "guarantees")
    efficiency, curves, observable, parameters, eigenvalues, guarantees = map(run.read_table, names)
    rows = efficiency.to_dict("records")
    best = min(rows, key=lambda row: row["ratio"])
    answer = (
        f"Sensor noise alone limits any estimator to about {100 * best['bound']:.2g} points RMS after the deadline; "
    )
    answer += f"{best['estimator']} comes nearest, at {best['ratio']:.1f} times that."
    notes = []
    if info["noise_assumed"]:
        notes.append(f"The study has no voltage noise, so {1e3 * info['noise']['voltage_noise_v']:g} mV is assumed.")
    if info.get("left_out"):
        notes.append(f"This analysis is of a right model under noise, and leaves out {listed(info['left_out'])}.")
    radius = eigenvalues.groupby(["estimator", "soc"], sort=False)["magnitude"].max().reset_index()
    if unstable := list(radius["estimator"][radius["magnitude"] > 1 + 1e-7].unique()):
        notes.append(f"The error of {listed(unstable, 'and')} is unstable at some SOC.")
    near = [
        (r["estimator"], f"{100 * r['rms_error']:.2g}", f"{100 * r['bound']:.2g}", f"{r['ratio']:.1f}") for r in rows
    ]
    effects = [
        (name, f"{1e3 * effect:.2g}", f"{1e3 * own:.2g}", "yes" if ok else "no")
        for name, effect, own, ok in parameters.to_numpy()
    ]
    bounds = [
        (label, what, f"{value:.3g}" if math.isfinite(value) else "none", unit)
        for label, what, value, unit in guarantees.to_numpy()
    ]
    sections = [
        Section(
            "Distance from the best possible",
            "RMS error after the deadline with a right model and only sensor noise, beside the posterior Cramér-Rao "
            "bound (black). "
            "Gains that reject model error pay for it here.",
            pd.DataFrame(near, columns=["Estimator", "Error (points)", "Bound (points)", "Ratio"]),
            Drawing("bound", partial(_errors, curves, labels)),
        ),
        Section(
            "Observability",
            "At constant current, for the cell's state alone and with unknowns added. Ranks are the range over SOC. "
            "The figure shows the condition number of the Lie-derivative matrix where it has full rank.",
            _ranks(observable),
            Drawing("observability", partial(_conditions, observable)),
        ),
        Section(
            "Which parameters this load reveals",
            "The RMS effect on the voltage of a 10% change, and the part that the starting SOC and the rows above "
            "cannot mimic. "
            "A parameter is identifiable if that part exceeds 1 mV and stands clear of the noise. leak is 1 - "
            "exp(-dt/RC), and rc_gain is R times it.",
            pd.DataFrame(effects, columns=["Parameter", "Effect (mV)", "Distinct (mV)", "Identifiable"]),
        ),
    ]
    if len(radius):
        text = (
            "The time constant of the slowest error, from the eigenvalues at each SOC in a 1 C discharge: of an "
            "observer's "
        )
        text += (
            "linear part, or a Kalman filter's steady gain. Adaptive filters have no fixed gain. A gap means no decay."
        )
        sections.append(Section("Stability", text, figure=Drawing("stability", partial(_decay, radius, study))))
    text = (
        "Paper A is that on the adaptive-gain observer, and paper E is by Nath et al. The bounds are for disturbances "
        "of 50 mA and 20 mV, unless aesmo's keys give others. SOC is a fraction."
    )
    sections.append(
        Section(
            "The papers' guarantees", text, pd.DataFrame(bounds, columns=["Estimator", "Quantity", "Value", "Unit"])
        )
    )
    return Document(answer, conditions_of(study), [], notes, sections)


def _ranks(observable: pd.DataFrame) -> pd.DataFrame:
    rows = []
    for name, group in observable.groupby("model", sort=False):
        row = {"Model": name, "States": group["states"].iloc[0]}
        for test, heading in (("linear", "Linear"), ("lie", "Lie")):
            for rate, at in ((0, "at rest"), (1, "at 1 C")):
                ranks = group["rank"][(group["test"] == test) & (group["c_rate"] == rate)]
                row[f"{heading} rank {at}"] = " to ".join(map(str, sorted({ranks.min(), ranks.max()})))
        rows.append(row)
    return pd.DataFrame(rows)


def _errors(curves: pd.DataFrame, labels: list[str]) -> Figure:
    figure, (ax,) = canvas.panels(1, 1, 3.0, top_in=canvas.legend_height(labels))
    for label in labels:
        rows = curves[curves["estimator"] == label]
        ax.plot(rows["time_s"], 100 * rows["rms_error"], markevery=0.1, **palette.line(label, labels))
    canvas.legend(figure, ax, labels)
    ax.plot(rows["time_s"], 100 * rows["bound"], color=canvas.INK, linewidth=2)
    ax.set(yscale="log", xlabel="Time (s)", ylabel="RMS error (points)")
    canvas.label_log_axis(ax.yaxis, *ax.get_ylim())
    return figure


def _conditions(observable: pd.DataFrame) -> Figure:
    groups = observable[observable["test"] == "lie"].groupby("model", sort=False)
    figure, axes = canvas.panels(groups.ngroups, 4)
    for (name, group), ax in zip(groups, axes):
        for index, (rate, rows) in enumerate(group.groupby("c_rate")):
            ax.plot(100 * rows["soc"], np.log10(rows["condition"]), color=palette.colour(index), label=f"{rate:g} C")
        if np.isinf(group["condition"]).all():
            ax.text(0.5, 0.5, "never of full rank", ha="center", transform=ax.transAxes)
            ax.set_yticks([])
        ax.set(title=name, xlabel="SOC (%)", ylabel="log10 of the condition number", xlim=(0, 100))
    axes[0].legend(fontsize=7)
    return figure


def _decay(radius: pd.DataFrame, study: dict[str, Any]) -> Figure:
    labels = list(radius["estimator"].unique())
    figure, (ax,) = canvas.panels(1, 1, 2.8, top_in=canvas.legend_height(labels))
    for label in labels:
        rows = radius[radius["estimator"] == label]
        time_s = -study["dt_s"] / np.log(rows["magnitude"].where(rows["magnitude"] < 1))
        ax.plot(100 * rows["soc"], time_s, markevery=4, **palette.line(label, study["estimators"]))
    canvas.legend(figure, ax, labels)
    ax.set(yscale="log", xlabel="SOC (%)", ylabel="Time constant (s)")
    canvas.label_log_axis(ax.yaxis, *ax.get_ylim())
    return figure
