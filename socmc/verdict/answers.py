"""A run's practical questions: how often to charge to full, what a fault leaves, how far a cell is off."""

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd

from socmc.array_types import JsonObject
from socmc.profiles.phrases import DAY_S
from socmc.results.memory import Run
from socmc.results.reader import Results
from socmc.results.summary import scores, wilson_interval
from socmc.support.wording import counted, duration, listed, percent, points

_INTERVAL = "full_charge_days"


def answers(run: Run, summary: pd.DataFrame) -> list[str]:
    study = run.info()["study"]
    found: list[str] = []
    if any(factor["name"] == _INTERVAL for factor in study["factors"]):
        found += _on_full_charges(run.results(), study)
    if study.get("faults"):
        found += _on_faults(by_fault(run.results(), study), len(study["faults"]) > 1)
    if "worst_max_cell_error" in summary and summary["worst_max_cell_error"].notna().any():
        found.append(_on_cells(summary, run.info().get("costs", [])))
    return found


def _grouped(findings: dict[str, str]) -> dict[str, list[str]]:
    """Each finding once, with the labels that have it."""
    return {text: [label for label in findings if findings[label] == text] for text in findings.values()}


def _on_cells(summary: pd.DataFrame, costs: list[JsonObject]) -> str:
    operations = {
        cost["estimator"]: f" ({cost['operations']:,} operations a step)" for cost in costs if cost["operations"]
    }
    rows = summary.dropna(subset="worst_max_cell_error")
    clauses = (
        f"{points(error)} with {label}{operations.get(label, '')}"
        for label, error in zip(rows["estimator"], rows["worst_max_cell_error"])
    )
    return f"The band is for the pack's SOC. The worst cell's largest error, in points, is {listed(clauses)}."


def _on_full_charges(results: Results, study: JsonObject) -> Iterator[str]:
    need_of = {}
    for label in study["estimators"]:
        rows = pd.concat(results.batches(label, [_INTERVAL, "passed"]))
        days, passed = rows[_INTERVAL].to_numpy(), rows["passed"].to_numpy()
        if days.min() == days.max():
            return
        need_of[label] = _needed(days, passed, study["duration_s"])
    needs = "; ".join(f"with {listed(labels)}, {need}" for need, labels in _grouped(need_of).items())
    yield f"How often the battery must be charged to full to hold the band: {needs}.{_unseen(len(days), study)}"


def _needed(days: np.ndarray, passed: np.ndarray, duration_s: float) -> str:
    """The longest interval up to which every scenario passes."""
    failing = np.min(days[~passed], initial=math.inf)
    safe = days[days < failing]
    if not len(safe):
        failed = ~passed[days == failing]
        return f"not even {_every(failing)} is enough (it fails in {failed.sum():,} of {len(failed):,} at that)"
    if math.isfinite(failing):
        return f"{_every(safe.max())} (all {len(safe):,} up to that pass; the first failure is at {failing:.3g})"
    if safe.max() * DAY_S >= duration_s:
        return f"no need shows in these {duration(duration_s)} (all {len(safe):,} pass)"
    return f"{_every(safe.max())}, the longest tried (all {len(safe):,} pass)"


def _unseen(scenarios: int, study: JsonObject) -> str:
    """What so few scenarios cannot rule out."""
    if not study["random"]:
        return ""
    points = next(factor["points"] for factor in study["factors"] if factor["name"] == _INTERVAL)
    count = scenarios // max(len(points), 1)
    where = "at each interval" if points else "over all intervals"
    missed = percent(wilson_interval(0, count)[1])
    return f" With {counted(count, 'scenario')} {where}, a failure rate of up to {missed}% can go unseen."


def _every(days: float) -> str:
    return "every day" if days == 1 else f"every {days:.3g} days"


def by_fault(results: Results, study: JsonObject) -> pd.DataFrame:
    """A row per estimator and kind, of the scenarios that met their fault. `longest_s` is of those that recover."""
    kinds, tables = study["faults"], []
    columns = ["status", "faulted", "passed", "recovery_time_s", "max_jump", *["fault_kind"] * (len(kinds) > 1)]
    for label in study["estimators"]:
        for rows in results.batches(label, columns):
            rows = rows[rows["faulted"]]
            recovery_s = scores(rows, "recovery_time_s")
            table = {
                "estimator": label,
                "kind": np.array(kinds)[np.rint(rows.get("fault_kind", np.zeros(len(rows)))).astype(int)],
                "scenarios": 1,
                "passed": rows["passed"].to_numpy(),
                "never": np.isinf(recovery_s),
                "longest_s": np.where(np.isinf(recovery_s), 0.0, recovery_s),
                "jump": scores(rows, "max_jump"),
            }
            tables.append(_gathered(pd.DataFrame(table)))
    return _gathered(pd.concat(tables))


def _gathered(table: pd.DataFrame) -> pd.DataFrame:
    ways = {"scenarios": "sum", "passed": "sum", "never": "sum", "longest_s": "max", "jump": "max"}
    return table.groupby(["estimator", "kind"], sort=False, as_index=False).agg(ways)


def _on_faults(table: pd.DataFrame, names_kinds: bool) -> Iterator[str]:
    by_label = table.groupby("estimator", sort=False)
    labels_of = _grouped({str(label): _recovery(rows, names_kinds) for label, rows in by_label})
    if not labels_of:
        return
    clauses = (f"{listed(labels)} {'is' if len(labels) == 1 else 'are'} {how}" for how, labels in labels_of.items())
    worst = table.loc[table["jump"].idxmax()]
    jump = f"The largest jump is {points(worst['jump'])} points, of {worst['estimator']}"
    yield f"Back into the band after the fault: {'; '.join(clauses)}. {jump}{f' under {worst.kind}' * names_kinds}."


def _recovery(rows: pd.DataFrame, names_kinds: bool) -> str:
    """How one estimator recovers, from its rows of `by_fault`."""
    if never := rows["never"].sum():
        count = rows["scenarios"].sum()
        after = f", most often after {rows['kind'][rows['never'].idxmax()]}" * names_kinds
        return f"still outside it at the run's end in {percent(never / count)}% of {counted(count, 'scenario')}{after}"
    slowest = rows.loc[rows["longest_s"].idxmax()]
    if not slowest["longest_s"]:
        return "inside it as soon as the fault is over"
    after = f", slowest after {slowest['kind']}" * names_kinds
    return f"back for good within {duration(slowest['longest_s'], up=True)}{after}"
