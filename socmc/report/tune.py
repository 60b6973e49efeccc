"""The report of a tuning run."""

from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from socmc.report import canvas, palette
from socmc.report.document import Document, Drawing, Section
from socmc.report.metrics import metric_name
from socmc.results.memory import Run
from socmc.results.summary import ERROR
from socmc.support.caveat import Caveat, Code
from socmc.support.wording import listed, percent, points
from socmc.verdict.findings import band_text
from socmc.verdict.view import conditions_of

_STARTS = {"stated": "the study's own start", "other": "other starts"}
_Row = Mapping[Any, Any]


def document(run: Run) -> Document:
    info = run.info()["tune"]
    settings, study = info["settings"], info["study"]
    scores, history, test, gains = map(run.read_table, ("scores", "history", "test", "gains"))
    rows, labels = scores.to_dict("records"), list(scores["estimator"])
    checks = run.read_table("checks").to_dict("records") if run.has_table("checks") else []
    tested = f"{rows[0]['scenarios']:,} scenarios of {listed(info['tested_on'] or info['tuned_on'], 'and')}"
    text = f"The {_goal(settings)} in {tested} that the search never saw, with 95% intervals."
    if settings.get("vary_start"):
        text += " The start varies, except where a factor of the study sets it."
    metric = ERROR if settings["objective"] == "pass_rate" else settings["metric"]
    sections = [
        Section("Before and after", text, _scores(rows, settings)),
        *([_starts(checks, settings, study)] if checks else []),
        Section(
            "Distributions",
            "The share of test scenarios with a smaller error. Grey: before.",
            figure=Drawing("distributions", partial(_distributions, test, labels, metric)),
        ),
        Section(
            "Loss",
            "The best start's objective on each fresh batch (light) and on the validation set (dots). "
            "Dashed: the starting gains. Step 1 is where the swarm ended.",
            figure=Drawing("loss", partial(_losses, history, labels, _unit(settings))),
        ),
    ]
    if run.has_table("front"):
        text = "Means over the test set, for gains tuned with each weight on settling. front.parquet has those gains."
        front = Drawing("front", partial(_front, run.read_table("front"), labels, study))
        sections.append(Section("Speed against accuracy", text, figure=front))
    text = "To use them, add this to a command. SOC counts as a fraction, and has no unit."
    sections.append(Section("Gains", text, _listing(gains), command=f"gains_file={run.path / 'gains.yaml'}"))
    conditions = conditions_of(run.info().get("study", study | {"profile": listed(info["tuned_on"])}))
    caveats = [*_start_caveats(rows, checks, settings), *_search_caveats(rows, info)]
    return Document(_answer(rows, settings), conditions, caveats, _notes(rows, checks, study), sections)


def _answer(rows: Sequence[_Row], settings: dict[str, Any]) -> str:
    best, better, goal = min(rows, key=lambda row: row["after"]), sum(row["improved"] for row in rows), _goal(settings)
    reached = points(best["after"]) + ("%" if _unit(settings) == "%" else " points")
    if not better:
        return "Tuning did not beat the starting gains, which are kept."
    if len(rows) == 1:
        return f"Tuning takes {best['estimator']}'s {goal} from {points(best['before'])} to {reached}."
    return (
        f"Tuning improves {better} of {len(rows)} estimators. The lowest {goal} is {best['estimator']}'s, at {reached}."
    )


def _naming(text: str, rows: Iterable[_Row]) -> list[str]:
    """The sentence with these rows' estimators in place of its {}, or nothing if there are none."""
    labels = list(dict.fromkeys(row["estimator"] for row in rows))
    return [text.replace("{}", listed(labels, "and"))] if labels else []


def _start_caveats(rows: Sequence[_Row], checks: Sequence[_Row], settings: dict[str, Any]) -> list[Caveat]:
    texts = []
    for name, words in _STARTS.items():
        worse = (row for row in checks if row["starts"] == name and row["worse"])
        advice = "" if settings.get("vary_start") else " Tune with tune.vary_start=true."
        texts += _naming(f"From {words}, the tuned gains of {{}} are worse than the starting ones.{advice}", worse)
    advice = "" if settings["objective"] == "pass_rate" else " To tune for the band, set tune.objective=pass_rate."
    fewer = (row for row in (*rows, *checks) if row.get("passes_less"))
    texts += _naming(f"From some starts, the tuned gains of {{}} keep the band less often.{advice}", fewer)
    return [Caveat(Code.WORSE_ELSEWHERE, "tune", text) for text in texts]


def _search_caveats(rows: Sequence[_Row], info: dict[str, Any]) -> list[Caveat]:
    doubtful = (row for row in rows if row["improved"] and row["change_high"] >= 0)
    texts = _naming("The improvement of {} may be chance.", doubtful)
    caveats = [Caveat(Code.IMPROVED_BY_CHANCE, "tune.test_scenarios", text) for text in texts]
    if info["on_logs"] and not info["tested_on"]:
        text = "The test set has new faults and starts, but the same logs. Hold some back with tune.test_logs=[...]."
        caveats.append(Caveat(Code.NO_LOG_HELD_BACK, "tune.test_logs", text))
    return caveats


def _notes(rows: Sequence[_Row], checks: Sequence[_Row], study: dict[str, Any]) -> list[str]:
    failing = [row for row in (*rows, *checks) if row.get("pass_rate_after", 1) < 1]
    here = [row for row in failing if row.get("starts") != "other"]
    elsewhere = (row for row in failing if row["estimator"] not in {each["estimator"] for each in here})
    kept = (row for row in rows if row["gains_tuned"] and not row["improved"])
    diverging = (row for row in rows if row["diverged_after"])
    return [
        *_naming(f"{band_text(study)} still fails in some scenarios for {{}}.", here),
        *_naming(f"{band_text(study)} still fails from other starts for {{}}.", elsewhere),
        *_naming("Tuning did not beat the starting gains of {}; they are kept.", kept),
        *_naming("There is nothing to tune in {}.", (row for row in rows if not row["gains_tuned"])),
        *_naming("Some test scenarios still diverge with {}, and count as 100 points.", diverging),
    ]


def _unit(settings: dict[str, Any]) -> str:
    return "%" if settings["objective"] == "pass_rate" else "points"


def _passes(row: _Row) -> str:
    return f"{percent(row['pass_rate_before'])} to {percent(row['pass_rate_after'])}"


def _scores(rows: Sequence[_Row], settings: dict[str, Any]) -> pd.DataFrame:
    table = pd.DataFrame({"Estimator": [row["estimator"] for row in rows]})
    for key in ("before", "after"):
        table[f"{key.capitalize()} ({_unit(settings)})"] = [
            f"{points(r[key])} ({points(r[f'{key}_low'])}-{points(r[f'{key}_high'])})" for r in rows
        ]
    table["Change"] = [f"{r['change'] / (r['before'] or 1):+.0%}" if r["improved"] else "kept" for r in rows]
    if "pass_rate_after" in rows[0]:
        table["Passes (%)"] = list(map(_passes, rows))
    return table


def _starts(checks: Sequence[_Row], settings: dict[str, Any], study: dict[str, Any]) -> Section:
    unit = _unit(settings)
    table = pd.DataFrame(
        {
            "Estimator": row["estimator"],
            "From": _STARTS[row["starts"]],
            f"Before ({unit})": points(row["before"]),
            f"After ({unit})": points(row["after"]),
            "Passes (%)": _passes(row),
            "Verdict": "worse" if row["worse"] else "passes less often" if row["passes_less"] else "no worse",
        }
        for row in checks
    )
    text = (
        "Other starts have any guess, and any true SOC from 0.3 to 1 or any place in the first two thirds of a log "
        "that leaves twice the deadline. A shorter log is joined only at its start."
    )
    return Section(
        "From other starts", f"{text} Passes, before to after, are the scenarios within {band_text(study)}.", table
    )


def _listing(gains: pd.DataFrame) -> pd.DataFrame:
    tuned = gains[gains["tuned"]]
    columns = {"Key": list(tuned["estimator"] + "." + tuned["gain"])}
    if "meaning" in tuned:
        columns |= {"Gain": list(tuned["meaning"]), "Unit": list(tuned["unit"])}
    values = {key.capitalize(): [f"{value:.3g}" for value in tuned[key]] for key in ("before", "after")}
    return pd.DataFrame(columns | values)


def _goal(settings: dict[str, Any]) -> str:
    metric = "share of failures" if settings["objective"] == "pass_rate" else metric_name(settings["metric"])
    if settings["convergence_weight"] or settings["jitter_weight"]:
        metric += " with penalties"
    tail = f"{metric} in the worst {100 * (1 - settings['level']):.3g}%"
    goals = {"mean": f"mean {metric}", "cvar": tail, "worst": f"smooth worst {metric}", "pass_rate": metric}
    return goals[settings["objective"]]


def _distributions(test: pd.DataFrame, labels: list[str], metric: str) -> Figure:
    figure, axes = canvas.panels(len(labels), canvas.columns_for(len(labels)))
    shares = np.linspace(0, 1, 401)
    for label, ax in zip(labels, axes):
        for gains, colour in (("before", "#aab1b9"), ("after", palette.colours(labels)[label])):
            errors = test.loc[(test["estimator"] == label) & (test["gains"] == gains), metric]
            ax.plot(100 * np.quantile(errors, shares), 100 * shares, color=colour)
        ax.set(title=canvas.short(label), xlabel=f"{metric_name(metric)} (points)", ylabel="Scenarios (%)")
        ax.set_xlim(left=0)
    return figure


def _losses(history: pd.DataFrame, labels: list[str], unit: str) -> Figure:
    groups = history.groupby("estimator", sort=False)
    figure, axes = canvas.panels(groups.ngroups, canvas.columns_for(groups.ngroups))
    for (label, rows), ax in zip(groups, axes):
        colour, checked = palette.colours(labels)[str(label)], rows.dropna(subset="validation")
        ax.plot(rows["step"], 100 * rows["training"], color=colour, alpha=0.35)
        ax.plot(checked["step"], 100 * checked["validation"], "o", color=colour)
        ax.axhline(100 * checked["validation"].iloc[0], color=canvas.INK, linestyle="--", linewidth=0.8)
        ax.set(title=canvas.short(str(label)), xlabel="Step", ylabel=f"Objective ({unit})")
    return figure


def _front(front: pd.DataFrame, labels: list[str], study: dict[str, Any]) -> Figure:
    drawn = list(front["estimator"].unique())
    figure, (ax,) = canvas.panels(1, 1, 3.0, top_in=canvas.legend_height(drawn))
    for label in drawn:
        rows = front[front["estimator"] == label].sort_values("settling_share")
        ax.plot(
            rows["settling_share"] * study["duration_s"],
            100 * rows["rmse_after_deadline"],
            **palette.line(label, labels),
        )
    canvas.legend(figure, ax, drawn)
    ax.set(xlabel="Settling time (s)", ylabel="RMSE after the deadline (points)")
    return figure
