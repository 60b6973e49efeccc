"""For each estimator that fails in a situation: where it does, whether the model has data there, and its worst case."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from socmc.array_types import JsonObject
from socmc.cell.regions import LEAST_TIME_OUTSIDE_S
from socmc.results.memory import Run
from socmc.results.statistics import ERROR, HALTS
from socmc.results.summary import SummaryRow, scores
from socmc.support.shell import shell_word
from socmc.support.wording import counted, duration, listed, points, span
from socmc.verdict.situations.boxes import Quantity, boxes_of
from socmc.verdict.situations.matrix import has_failures
from socmc.verdict.situations.places import box_text, has_right_guess, quantities_in

_MOST_ROWS = 20_000
"""So many scenarios of a situation place a failure as well as more would."""
_NEARLY_ALL = 0.9
_FEWEST_FOR_A_PATTERN = 5
_USUAL = (0.1, 0.9)
"""The range that most of the failures lie in is between these quantiles."""
_NARROW_SOC = 0.2
_NARROW_C = 5.0
_NARROW_TIME_RATIO = 1.5
"""Failures within these spans of SOC, temperature and time have a place in common that is worth naming."""


class WorstScenario(NamedTuple):
    row: pd.Series
    """Its row of the results, or of the search."""
    at: dict[str, float]
    """The values that a search gave to its factors. It is empty for a scenario as it was drawn."""

    @property
    def error(self) -> float:
        return float(self.row[ERROR]) if self.row["status"] == "ok" else np.inf


class Failure(NamedTuple):
    estimator: str
    situation: str
    text: str
    worst: WorstScenario
    command: str
    """It reruns the worst scenario."""


def failures_of(run: Run, summary: pd.DataFrame) -> list[Failure]:
    """By estimator, with the worst first."""
    failing = summary[has_failures(summary)]
    if failing.empty:
        return []
    study = run.info()["study"]
    situations = {each["name"]: each for each in study["situations"]}
    worst_of = worst_scenarios(run, failing)
    searched = run.read_table("search") if run.has_table("search") else None
    failures = []
    for row in failing.to_dict("records"):
        label, name = row["estimator"], row["situation"]
        worst = worst_of[label, name]
        rows = first_rows(run, name, label)
        found = rows[:0] if searched is None else searched.query("estimator == @label and situation == @name")
        text = " ".join([*_where(study, situations[name], row, rows, found[~found["passed"]]), _worst_case(worst)])
        command = rerun_command(study["rerun"], worst) if "rerun" in study else ""
        failures.append(Failure(label, name, text, worst, command))
    return sorted(failures, key=lambda each: (study["estimators"].index(each.estimator), -each.worst.error))


def first_rows(run: Run, situation: str, label: str) -> pd.DataFrame:
    """One estimator's results in one situation; of a large sweep, only the first."""
    results, parts = run.results(), list[pd.DataFrame]()
    for rows in results.in_situation(situation).batches(label, results.columns):
        parts.append(rows)
        if sum(map(len, parts)) >= _MOST_ROWS:
            break
    return pd.concat(parts, ignore_index=True).head(_MOST_ROWS)


def worst_scenarios(run: Run, summary: pd.DataFrame) -> dict[tuple[str, str], WorstScenario]:
    """For each row of the summary, by its estimator and situation: the worst that was drawn or searched."""
    drawn = run.results().scenarios(summary["worst_scenario"].tolist()).set_index(["estimator", "scenario"], drop=False)
    worst = {
        (label, name): WorstScenario(drawn.loc[(label, scenario)], {})
        for label, name, scenario in zip(summary["estimator"], summary["situation"], summary["worst_scenario"])
    }
    if not run.has_table("search"):
        return worst
    factors = run.info()["searched_factors"]
    for (label, name), rows in run.read_table("search").groupby(["estimator", "situation"]):
        key, errors = (str(label), str(name)), scores(rows, ERROR)
        if key in worst and errors.max() > worst[key].error:
            row = rows.iloc[int(errors.argmax())]
            worst[key] = WorstScenario(row, {factor: float(row[factor]) for factor in factors[key[1]]})
    return worst


def rerun_command(template: str, worst: WorstScenario) -> str:
    return command_at(template, worst.row["scenario"], worst.at)


def command_at(template: str, scenario: int, at: dict[str, float] | None) -> str:
    """`template` is a command, or a call in Python, with the placeholder `{scenario}`."""
    if not at:
        return template.replace("{scenario}", str(scenario))
    if template.endswith("{scenario})"):
        return template.replace("{scenario}", f"{scenario}, at={at}")
    values = ",".join(f"{name}:{value!r}" for name, value in at.items())
    return f"{template.replace('{scenario}', str(scenario))} {shell_word(f'scenarios.at={{{values}}}')}"


def _where(
    study: JsonObject, situation: JsonObject, row: SummaryRow, rows: pd.DataFrame, searched: pd.DataFrame
) -> Iterator[str]:
    """`rows` are drawn scenarios, and `searched` the failures that the search found."""
    lead, failed = f"{row['estimator']} fails while {situation['activity']}", ~rows["passed"].to_numpy()
    if failed.sum() < _FEWEST_FOR_A_PATTERN and len(searched):
        drawn = f"{row['failed']:,} of {counted(row['scenarios'], 'drawn scenario')}"
        yield f"{lead}, but rarely: in {drawn}, and in {len(searched):,} that the search tried around the worst ones."
        failures = pd.concat([rows[failed], searched])
        yield from _in_common(study, failures, with_temperature=True)
        yield _data(study, failures)
        return
    if not failed.any():
        yield f"{lead}: in {row['failed']:,} of {counted(row['scenarios'], 'scenario')}."
        return
    yield from _places(study, lead, rows, quantities_in(rows, [*study["factors"], *situation["factors"]]))
    if {"initial_guess", "initial_soc"} <= set(rows) and failed.sum() > 1:
        yield (
            f"The initial guess was right in {has_right_guess(rows[failed]).sum():,} of the {failed.sum():,} failures."
        )
    yield _data(study, rows[failed])


def _places(study: JsonObject, lead: str, rows: pd.DataFrame, quantities: Mapping[str, Quantity]) -> Iterator[str]:
    failed, remaining = ~rows["passed"].to_numpy(), np.ones(len(rows), bool)
    boxes = list(boxes_of(failed, quantities)) if failed.mean() < _NEARLY_ALL else []

    def account(inside: np.ndarray) -> str:
        counts = f"in {np.sum(failed & inside):,} of {counted(inside.sum(), 'scenario')}."
        return " ".join([counts, *_in_common(study, rows[failed & inside], with_temperature=not boxes)])

    for box in boxes:
        yield f"{lead} {box_text(box.limits)}: {account(box.inside)}"
        lead, remaining = "It also fails", remaining & ~box.inside
    if not boxes:
        spread = ", nearly everywhere" if failed.mean() >= _NEARLY_ALL and len(rows) > 1 else ""
        yield f"{lead}{spread}: {account(remaining)}"
    elif (failed & remaining).any():
        yield f"Elsewhere it fails in {np.sum(failed & remaining):,} of {remaining.sum():,}."


def _in_common(study: JsonObject, failures: pd.DataFrame, *, with_temperature: bool) -> Iterator[str]:
    """When and where the band is left, if the failures have that in common. Some are never inside it."""
    later = failures[failures["first_failure_s"] > study["deadline_s"] + study["dt_s"]]
    if len(later) < max(len(failures) / 2, _FEWEST_FOR_A_PATTERN):
        return
    parts = []
    first_s, last_s = later["first_failure_s"].quantile(_USUAL)
    if last_s <= _NARROW_TIME_RATIO * first_s:
        parts.append(f"after about {duration(later['first_failure_s'].median())}")
    low, high = later["first_failure_soc"].quantile(_USUAL)
    if high - low <= _NARROW_SOC:
        parts.append(f"at SOC {span(round(100 * low), round(100 * high))}%")
    low, high = later["least_temperature_c"].quantile(_USUAL)
    if with_temperature and high - low <= _NARROW_C:
        parts.append(f"at {span(round(low), round(high))} °C")
    if parts:
        yield f"Most of these leave the band {listed(parts)}."


def _data(study: JsonObject, failures: pd.DataFrame) -> str:
    """Whether the model had data for what the true cell went through, up to the time of the failure."""
    outside = np.zeros(len(failures), bool)
    reached = {
        "soc": failures[failures.columns.intersection(["initial_soc", "first_failure_soc"])],
        "temperature_c": failures[["least_temperature_c", "most_temperature_c"]],
        "current_a": failures[["least_current_a", "most_current_a"]],
    }
    for covered in study["covered"]:
        values, margin = reached[covered["quantity"]], covered["margin"] + 1e-4
        outside |= ((values < covered["low"] - margin) | (values > covered["high"] + margin)).any(axis=1).to_numpy()
    if "outside_data_s" in failures:
        left_before = failures["first_outside_data_s"] <= failures["first_failure_s"].fillna(np.inf)
        outside |= (left_before & (failures["outside_data_s"] >= LEAST_TIME_OUTSIDE_S)).to_numpy()
    if outside.all():
        return "These failures are outside the range of the model's data."
    inside = f"{np.sum(~outside):,} of these failures" if outside.any() else "these failures"
    if all(covered["basis"] != "data" for covered in study["covered"]):
        return f"The model's range covers {inside}, but the cell does not say what data it was fitted to."
    return f"The model's data cover {inside}."


def _worst_case(worst: WorstScenario) -> str:
    row = worst.row
    outcome = f"is {points(worst.error)} points off" if row["status"] == "ok" else HALTS.get(row["status"], "diverged")
    forms: Mapping[str, str] = {
        "temperature_c": "{:.0f} °C",
        "initial_soc": "SOC {:.0%} at the start",
        "initial_guess": "a guess of {:.0%}",
        "soh": "a state of health of {:.0%}",
    }
    place = [form.format(row[name]) for name, form in forms.items() if name in row]
    return f"The worst case {outcome}{f', with {listed(place)}' if place else ''}."
