"""The page of `task=compare`: runs side by side.

`runs` is the list of that name in run.json. Each entry has a run's name, answer, conditions, caveats, band and
deadline. The first run is the baseline, which the others are compared with.
"""

import math
from collections.abc import Container, Iterator, Sequence
from functools import partial

import pandas as pd

from socmc.array_types import JsonObject
from socmc.report.pages.pairs import pairs_sections
from socmc.report.pages.sections import Document, NamedFigure, Section, TableRow
from socmc.report.plots import analyses
from socmc.results.memory import Run
from socmc.results.statistics import ERROR
from socmc.support.caveat import Caveat, Code, caveats_in, without_repeats
from socmc.support.wording import capped, counted, listed, percent, points
from socmc.verdict.findings import TABLE_KEY, short_table
from socmc.verdict.pairs import leading_pairs, sentence

_MEASURE_NAMES = {
    "pass_rate": "pass rate (%)",
    f"median_{ERROR}": "median error",
    f"p95_{ERROR}": "p95 error",
    "median_rmse": "median RMSE",
}
_MOST_SETTINGS_IN_OVERVIEW = 8
"""The overview above the answer names only so many. The last section has them all."""


def document(run: Run) -> Document:
    runs = run.info()["runs"]
    summaries = run.read_table("summaries")
    settings = run.read_table("settings")
    changes = run.read_table("changes")
    sections: list[Section] = []
    caveats = caveats_in(run.info(), "missing_jobs")
    findings: Sequence[str] = ()
    if len(summaries):  # Only sweeps and replays have summaries.
        sections.append(_side_by_side_section(summaries))
        if run.has_table("pairs"):  # An earlier release stored none.
            pairs = run.read_table("pairs")
            not_judged = {label for each in runs for label in each["not_judged"]}
            sections += pairs_sections(pairs, "Each run that has both estimators gets the same weight.", not_judged)
            findings = _pooled_findings(pairs, not_judged)
        if len(changes):
            sections.append(_changes_section(changes, runs[0]["name"]))
        sections.append(_distributions_section(run.read_table("errors"), runs[0]["band"]))
        caveats += _not_comparable(runs, changes)
    sections += [_answers_section(runs), _conditions_section(runs), _settings_section(settings)]
    caveats += _caveats_of_the_runs(runs)
    answer = _answer(runs, changes, settings)
    return Document(answer, _overview(runs, settings), caveats, _notes(changes), sections, findings)


def _pooled_findings(pairs: pd.DataFrame, not_judged: Container[str]) -> list[str]:
    """The interval is about these runs alone. How many of them agree says more about other conditions."""
    findings = []
    for pair in leading_pairs(pairs, not_judged):
        row = pair[ERROR]
        agree = f"{row['estimator']} has the lower error in {row['runs_lower']} of {counted(row['runs'], 'run')}."
        findings.append(f"{agree} {sentence(pair)}")
    return findings


def _answer(runs: Sequence[JsonObject], changes: pd.DataFrame, settings: pd.DataFrame) -> str:
    if changes.empty:
        return f"These {len(runs)} runs differ in {counted(settings['key'].nunique(), 'setting')}."
    clauses = []
    for name, rows in changes.groupby("run", sort=False):
        outcomes = rows.groupby("estimator", sort=False)["outcome"].agg(_overall_outcome)
        phrases = [f"{outcome} for {listed(outcomes.index[outcomes == outcome])}" for outcome in outcomes.unique()]
        clauses.append(f"“{name}” is {', and '.join(phrases)}")
    return f"Against “{runs[0]['name']}”, {'; '.join(clauses)}."


def _overall_outcome(outcomes: pd.Series) -> str:
    """One word for the outcomes of all of an estimator's measures."""
    changed = set(outcomes) - {"same"}
    if not changed:
        return "no different"
    return "mixed" if len(changed) > 1 else changed.pop()


def _overview(runs: Sequence[JsonObject], settings: pd.DataFrame) -> dict[str, str]:
    """The lines that take the place of a single run's conditions."""
    lines = {"Runs": ", ".join(run["name"] for run in runs)}
    for topic in ("Cell", "Load", "Temperature", "Gains"):
        if distinct_texts := dict.fromkeys(run["conditions"][topic] for run in runs if topic in run["conditions"]):
            lines[topic] = " | ".join(distinct_texts)
    differing = [f"{key} ({' | '.join(rows['value'])})" for key, rows in settings.groupby("key", sort=False)]
    lines["Settings that differ"] = "; ".join(capped(differing, _MOST_SETTINGS_IN_OVERVIEW)) or "none"
    return lines


def _not_comparable(runs: Sequence[JsonObject], changes: pd.DataFrame) -> Iterator[Caveat]:
    pass_rules = {(run["band"], run["deadline_s"]) for run in runs}
    if len(changes) and len(pass_rules) > 1:
        text = (
            "The runs differ in their band or deadline, so a change may come from that difference and not from the "
            "estimator."
        )
        yield Caveat(Code.NOT_COMPARABLE, "band", text)
    baseline, *later = runs
    for run in later:
        if run["name"] not in set(changes["run"]):
            text = f"{run['name']} has no estimator in common with {baseline['name']}, so no change is judged."
            yield Caveat(Code.NOT_COMPARABLE, "estimators", text)


def _caveats_of_the_runs(runs: Sequence[JsonObject]) -> Iterator[Caveat]:
    """Each of the runs' own caveats is given once, with the names of the runs that have it."""
    for caveat in without_repeats(caveat for run in runs for caveat in caveats_in(run)):
        yield caveat.about(listed(run["name"] for run in runs if caveat.text in run["caveats"]))


def _notes(changes: pd.DataFrame) -> list[str]:
    """A note for each later run, which says whether it is paired with the baseline."""
    notes = []
    for name, rows in changes.groupby("run", sort=False):
        if not rows["paired"].all():
            notes.append(
                f"“{name}” has other scenarios than the first run, so it is not paired with it, and only a large "
                "change can be detected."
            )
            continue
        sentences = [f"“{name}” is paired with the first run: they are compared scenario by scenario."]
        for label, count in rows.groupby("estimator", sort=False)["newly_failing"].sum().items():
            sentences += [f"{label} now fails in {count:,.0f} that passed before."] if count else []
        notes.append(" ".join(sentences))
    if "situation" in changes:
        worse = changes[changes["outcome"] == "worse"].groupby(["run", "estimator"], sort=False)["situation"].unique()
        notes += [
            f"In “{name}”, {label} is worse in {listed(situations)}."
            for (name, label), situations in zip(worse.index, worse)
        ]
    return notes


def _side_by_side_section(summaries: pd.DataFrame) -> Section:
    table = short_table(summaries)
    table.insert(1, "run", summaries["run"])
    if "situation" in summaries:
        table.insert(1, "situation", summaries["situation"])
        table = table.iloc[pd.factorize(summaries["situation"])[0].argsort(kind="stable")]
    table = table.sort_values("estimator", kind="stable")
    # In a run with nothing random, the pass rate has no interval.
    return Section("Side by side", TABLE_KEY, table.replace("–-–", "–"), name="summaries", numbers=summaries)


def _changes_section(changes: pd.DataFrame, baseline: str) -> Section:
    return Section(
        "What got better or worse",
        f"Each run is compared with {baseline}. Errors are in points. The median error and the p95 error are "
        "percentiles of the largest error after the deadline. A change counts if its 95% interval does not include 0, "
        "or if nothing is random. Paired runs are compared on the scenarios that both have. A median needs 10 random "
        "scenarios for an interval, and a 95th percentile needs 60. With fewer scenarios, a change in that measure "
        "does not count.",
        pd.DataFrame(map(_change_as_text, changes.to_dict("records"))),
        name="changes",
        numbers=changes,
    )


def _change_as_text(row: TableRow) -> dict[str, str]:
    as_text = percent if row["metric"] == "pass_rate" else points
    estimator = row["estimator"]
    if row["baseline_estimator"] != estimator:
        estimator += f" against {row['baseline_estimator']}"
    change = f"{100 * (row['after'] - row['before']):+.2f}"
    if not math.isnan(row["low"]):
        change += f" ({100 * row['low']:+.2f} to {100 * row['high']:+.2f})"
    return {
        "Run": row["run"],
        "Estimator": estimator,
        **({"Situation": row["situation"]} if "situation" in row else {}),
        "Measure": _MEASURE_NAMES[row["metric"]],
        "Before": as_text(row["before"]),
        "After": as_text(row["after"]),
        "Change": change,
        "Outcome": row["outcome"],
    }


def _distributions_section(errors: pd.DataFrame, band: float) -> Section:
    return Section(
        "Distributions",
        "For each error on the x axis, the share of scenarios whose largest error after the deadline is smaller. "
        "Dashed: the first run's band.",
        figure=NamedFigure("distributions", partial(analyses.errors_of_each_run, errors, band)),
    )


def _answers_section(runs: Sequence[JsonObject]) -> Section:
    table = pd.DataFrame({"Run": run["name"], "Answer": run["answer"]} for run in runs)
    if any(run.get("folder") not in (None, run["name"]) for run in runs):
        table.insert(1, "Folder", [run["folder"] or "–" for run in runs])
    return Section("Answers", table=table)


def _conditions_section(runs: Sequence[JsonObject]) -> Section:
    table = pd.DataFrame({run["name"]: run["conditions"] for run in runs}).fillna("–")
    return Section("Each run's conditions", table=_with_index_as_first_column(table))


def _settings_section(settings: pd.DataFrame) -> Section:
    if settings.empty:
        return Section("Settings that differ", "None.")
    columns = {name: rows.set_index("key")["value"] for name, rows in settings.groupby("run", sort=False)}
    text = (
        "The table shows the gains that were actually used. So gains also differ if they were designed for another "
        "cell or time step."
    )
    return Section("Settings that differ", text, _with_index_as_first_column(pd.DataFrame(columns)))


def _with_index_as_first_column(table: pd.DataFrame) -> pd.DataFrame:
    """The new column has a blank heading."""
    return table.rename_axis(" ").reset_index()
