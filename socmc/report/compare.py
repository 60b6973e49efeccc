"""The report of runs side by side."""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from socmc.report import canvas, palette
from socmc.report.document import Document, Drawing, Section
from socmc.results.memory import Run
from socmc.results.summary import ERROR
from socmc.support.caveat import Caveat, Code, caveats_in, without_repeats
from socmc.support.wording import capped, counted, listed, percent, points
from socmc.verdict.findings import TABLE_KEY, short_table

_METRICS = {
    "pass_rate": "pass rate (%)",
    f"median_{ERROR}": "median error",
    f"p95_{ERROR}": "p95 error",
    "median_rmse": "median RMSE",
}
_MOST_SETTINGS_NAMED = 8
"""Above the answer. The section has them all."""
_Described = Mapping[str, Any]


def document(run: Run) -> Document:
    runs = run.info()["runs"]
    summaries, settings, changes, errors = map(run.read_table, ("summaries", "settings", "changes", "errors"))
    sections = [
        Section("Answers", table=pd.DataFrame({"Run": each["name"], "Answer": each["answer"]} for each in runs))
    ]
    if len(summaries):
        side_by_side = short_table(summaries).assign(run=summaries["run"]).sort_values("estimator", kind="stable")
        side_by_side.insert(1, "run", side_by_side.pop("run"))
        text = "The share of scenarios whose largest error after the deadline is smaller. Dashed: the first run's band."
        drawing = Drawing("distributions", partial(_distributions, errors, runs[0]["band"]))
        sections[:0] = [
            Section("Side by side", TABLE_KEY, side_by_side.replace("–-–", "–")),
            *([_changes(changes, runs[0]["name"])] if len(changes) else []),
            Section("Distributions", text, figure=drawing),
        ]
    sections += [_conditions(runs), _settings(settings)]
    caveats = [*(_unlike(runs, changes) if len(summaries) else ()), *_carried(runs)]
    return Document(_answer(runs, changes, settings), _overview(runs, settings), caveats, _notes(changes), sections)


def _answer(runs: Sequence[_Described], changes: pd.DataFrame, settings: pd.DataFrame) -> str:
    if changes.empty:
        return f"These {len(runs)} runs differ in {counted(settings['key'].nunique(), 'setting')}."
    parts = []
    for name, rows in changes.groupby("run", sort=False):
        words = rows.groupby("estimator", sort=False)["outcome"].agg(_overall)
        found = [f"{word} for {listed(words.index[words == word])}" for word in words.unique()]
        parts.append(f"“{name}” is {', and '.join(found)}")
    return f"Against “{runs[0]['name']}”, {'; '.join(parts)}."


def _overall(outcomes: pd.Series) -> str:
    changed = set(outcomes) - {"same"}
    return "mixed" if len(changed) > 1 else changed.pop() if changed else "no different"


def _overview(runs: Sequence[_Described], settings: pd.DataFrame) -> dict[str, str]:
    lines = {"Runs": ", ".join(each["name"] for each in runs)}
    for topic in ("Cell", "Load", "Temperature", "Gains"):
        if texts := dict.fromkeys(each["conditions"][topic] for each in runs if topic in each["conditions"]):
            lines[topic] = " | ".join(texts)
    differing = [f"{key} ({' | '.join(rows['value'])})" for key, rows in settings.groupby("key", sort=False)]
    return lines | {"Settings that differ": "; ".join(capped(differing, _MOST_SETTINGS_NAMED)) or "none"}


def _unlike(runs: Sequence[_Described], changes: pd.DataFrame) -> Iterator[Caveat]:
    if len(changes) and len({(each["band"], each["deadline_s"]) for each in runs}) > 1:
        text = (
            "The runs differ in their band or deadline, so a change may be of the yardstick and not of the estimator."
        )
        yield Caveat(Code.NOT_COMPARABLE, "band", text)
    for each in runs[1:]:
        if each["name"] not in set(changes["run"]):
            text = f"{each['name']} has no estimator in common with {runs[0]['name']}, so no change is judged."
            yield Caveat(Code.NOT_COMPARABLE, "estimators", text)


def _carried(runs: Sequence[_Described]) -> Iterator[Caveat]:
    """The runs' own caveats, each once."""
    for caveat in without_repeats(caveat for each in runs for caveat in caveats_in(each)):
        yield caveat.about(listed(each["name"] for each in runs if caveat.text in each["caveats"]))


def _notes(changes: pd.DataFrame) -> list[str]:
    notes = []
    for name, rows in changes.groupby("run", sort=False):
        if not rows["paired"].all():
            notes.append(f"“{name}” has other scenarios, so it is not paired, and only a large change shows.")
            continue
        notes.append(f"“{name}” is paired by scenario.")
        for row in rows[rows["newly_failing"] > 0].to_dict("records"):
            notes[-1] += f" {row['estimator']} now fails in {row['newly_failing']:,.0f} that passed."
    return notes


def _changes(changes: pd.DataFrame, baseline: str) -> Section:
    text = (
        f"Each run against {baseline}. Errors are in points, and all but the RMSE are the largest after the deadline. "
        "A change counts if its 95% interval leaves out 0, or if nothing is random. Paired runs are compared on the "
        "scenarios that both have."
    )
    return Section("What got better or worse", text, pd.DataFrame(map(_change, changes.to_dict("records"))))


def _change(row: Mapping[Any, Any]) -> dict[str, str]:
    shown = percent if row["metric"] == "pass_rate" else points
    rival = "" if row["baseline_estimator"] == row["estimator"] else f" against {row['baseline_estimator']}"
    interval = "" if math.isnan(row["low"]) else f" ({100 * row['low']:+.2f} to {100 * row['high']:+.2f})"
    return {
        "Run": row["run"],
        "Estimator": row["estimator"] + rival,
        "Measure": _METRICS[row["metric"]],
        "Before": shown(row["before"]),
        "After": shown(row["after"]),
        "Change": f"{100 * (row['after'] - row['before']):+.2f}{interval}",
        "Outcome": row["outcome"],
    }


def _conditions(runs: Sequence[_Described]) -> Section:
    table = pd.DataFrame({each["name"]: each["conditions"] for each in runs}).fillna("–")
    return Section("Each run's conditions", table=table.rename_axis(" ").reset_index())


def _settings(settings: pd.DataFrame) -> Section:
    if settings.empty:
        return Section("Settings that differ", "None.")
    columns = {name: rows.set_index("key")["value"] for name, rows in settings.groupby("run", sort=False)}
    text = "Gains are those that were used, so they differ too where they were designed for another cell or step."
    return Section("Settings that differ", text, pd.DataFrame(columns).rename_axis(" ").reset_index())


def _distributions(errors: pd.DataFrame, band: float) -> Figure:
    labels, names = list(errors["estimator"].unique()), list(errors["run"].unique())
    figure, axes = canvas.panels(len(labels), canvas.columns_for(len(labels)), 2.6, top_in=canvas.legend_height(names))
    for label, ax in zip(labels, axes):
        for index, name in enumerate(names):
            rows = errors[(errors["estimator"] == label) & (errors["run"] == name)]
            dashes = ("-", "--", ":", "-.")[index % 4]
            ax.plot(100 * rows["error"].clip(upper=1), 100 * rows["share"], dashes, color=palette.colour(index))
        ax.axvline(100 * band, color=canvas.INK, linestyle="--", linewidth=0.8)
        ax.set(title=canvas.short(label), xlabel="Error (points)", ylabel="Scenarios (%)")
        ax.set_xlim(left=0)
    canvas.legend(figure, axes[0], names)
    return figure
