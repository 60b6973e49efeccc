"""The report of a tuning run."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from socmc.report import canvas
from socmc.report.document import Document, Section
from socmc.report.wording import context, listed, metric_name, points
from socmc.results import RunFolder


def document(folder: RunFolder) -> Document:
    info = folder.info()["tune"]
    settings, study = info["settings"], info["study"]
    scores, history, test, gains = map(folder.read_table, ("scores", "history", "test", "gains"))
    rows, labels, goal = scores.to_dict("records"), list(scores["estimator"]), _goal(settings)
    best, better = min(rows, key=lambda row: row["after"]), [row for row in rows if row["improved"]]
    reached = f"{points(best['after'])} points"
    if not better:
        answer = "Tuning did not beat the starting gains, which are kept."
    elif len(rows) == 1:
        answer = f"Tuning takes {best['estimator']}'s {goal} from {points(best['before'])} to {reached}."
    else:
        answer = f"Tuning improves {len(better)} of {len(rows)} estimators. "
        answer += f"The lowest {goal} is {best['estimator']}'s, at {reached}."
    notes = []
    for text, chosen in (
        (
            "Tuning did not beat the starting gains of {}; they are kept.",
            [r for r in rows if r["gains_tuned"] and not r["improved"]],
        ),
        ("There is nothing to tune in {}.", [r for r in rows if not r["gains_tuned"]]),
        ("The improvement of {} may be chance.", [r for r in better if r["change_high"] >= 0]),
        (
            "Some test scenarios still diverge with {}, and count as 100 points.",
            [r for r in rows if r["diverged_after"]],
        ),
    ):
        if chosen:
            notes.append(text.format(listed([row["estimator"] for row in chosen], "and")))
    if info["on_logs"] and not info["tested_on"]:
        notes.append("The test set has new faults but the same logs. Hold some back with tune.test_logs=[...].")

    table = pd.DataFrame({"Estimator": labels})
    for key in ("before", "after"):
        table[f"{key.capitalize()} (points)"] = [
            f"{points(r[key])} ({points(r[f'{key}_low'])}-{points(r[f'{key}_high'])})" for r in rows
        ]
    table["Change"] = [f"{r['change'] / r['before']:+.0%}" if r["improved"] else "kept" for r in rows]
    tested = f"{rows[0]['scenarios']:,} scenarios of {listed(info['tested_on'] or info['tuned_on'], 'and')}"
    tuned = gains[gains["tuned"]]
    values = {key.capitalize(): [f"{value:.3g}" for value in tuned[key]] for key in ("before", "after")}
    sections = [
        Section("Before and after", f"The {goal} in {tested} that the search never saw, with 95% intervals.", table),
        Section(
            "Distributions",
            "The share of test scenarios with a smaller error. Grey: before.",
            figure=partial(_distributions, test, labels, settings["metric"]),
        ),
        Section(
            "Loss",
            "The best start's objective on each fresh batch (light) and on the validation set (dots). "
            "Dashed: the starting gains. Step 1 is where the swarm ended.",
            figure=partial(_losses, history, labels),
        ),
    ]
    if folder.has_table("front"):
        text = "Means over the test set, for gains tuned with each weight on settling. front.parquet has those gains."
        sections.append(
            Section("Speed against accuracy", text, figure=partial(_front, folder.read_table("front"), labels, study))
        )
    listing = pd.DataFrame({"Gain": list(tuned["estimator"] + "." + tuned["gain"]), **values})
    sections.append(
        Section(
            "Gains", "To use them, add this to a command.", listing, command=f"gains_file={folder.path / 'gains.yaml'}"
        )
    )
    return Document(answer, context(study | {"profile": listed(info["tuned_on"], "and")}), notes, sections)


def _goal(settings: dict[str, Any]) -> str:
    metric = metric_name(settings["metric"])
    if settings["convergence_weight"] or settings["jitter_weight"]:
        metric += " with penalties"
    tail = f"{metric} in the worst {100 * (1 - settings['level']):.3g}%"
    return {"mean": f"mean {metric}", "cvar": tail, "worst": f"smooth worst {metric}"}[settings["objective"]]


def _distributions(test: pd.DataFrame, labels: list[str], metric: str) -> Figure:
    figure, axes = canvas.panels(len(labels), canvas.columns_for(len(labels)))
    shares = np.linspace(0, 1, 401)
    for label, ax in zip(labels, axes):
        for gains, colour in (("before", "#aab1b9"), ("after", canvas.colours(labels)[label])):
            errors = test.loc[(test["estimator"] == label) & (test["gains"] == gains), metric]
            ax.plot(100 * np.quantile(errors, shares), 100 * shares, color=colour)
        ax.set(title=canvas.short(label), xlabel=f"{metric_name(metric)} (% SOC)", ylabel="Scenarios (%)")
        ax.set_xlim(left=0)
    return figure


def _losses(history: pd.DataFrame, labels: list[str]) -> Figure:
    groups = history.groupby("estimator", sort=False)
    figure, axes = canvas.panels(groups.ngroups, canvas.columns_for(groups.ngroups))
    for (label, rows), ax in zip(groups, axes):
        colour, checked = canvas.colours(labels)[str(label)], rows.dropna(subset="validation")
        ax.plot(rows["step"], 100 * rows["training"], color=colour, alpha=0.35)
        ax.plot(checked["step"], 100 * checked["validation"], "o", color=colour)
        ax.axhline(100 * checked["validation"].iloc[0], color=canvas.INK, linestyle="--", linewidth=0.8)
        ax.set(title=canvas.short(str(label)), xlabel="Step", ylabel="Objective (% SOC)")
    return figure


def _front(front: pd.DataFrame, labels: list[str], study: dict[str, Any]) -> Figure:
    drawn = list(front["estimator"].unique())
    figure, (ax,) = canvas.panels(1, 1, 3.0, top_in=canvas.legend_height(drawn))
    for label in drawn:
        rows = front[front["estimator"] == label].sort_values("settling_share")
        ax.plot(
            rows["settling_share"] * study["duration_s"],
            100 * rows["rmse_after_deadline"],
            **canvas.line(label, labels),
        )
    canvas.legend(figure, ax, drawn)
    ax.set(xlabel="Settling time (s)", ylabel="RMSE after the deadline (% SOC)")
    return figure
