"""A run's practical questions: how often to charge to full, what a fault leaves, how far a cell is off."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from socmc.results.folder import Results
from socmc.results.memory import Run
from socmc.results.summary import scores
from socmc.wording import counted, duration, listed, percent, points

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


def _on_cells(summary: pd.DataFrame, costs: list[dict[str, Any]]) -> str:
    operations = {
        cost["estimator"]: f" ({cost['operations']:,} operations a step)" for cost in costs if cost["operations"]
    }
    rows = summary.dropna(subset="worst_max_cell_error")
    clauses = (
        f"{points(error)} with {label}{operations.get(label, '')}"
        for label, error in zip(rows["estimator"], rows["worst_max_cell_error"])
    )
    return f"The band is for the pack's SOC. The worst cell's largest error, in points, is {listed(clauses)}."


def _on_full_charges(results: Results, study: dict[str, Any]) -> Iterator[str]:
    def batches(label: str) -> Iterator[pd.DataFrame]:
        return results.batches(label, [_INTERVAL, "passed"])

    ends = [(rows[_INTERVAL].min(), rows[_INTERVAL].max()) for rows in batches(study["estimators"][0])]
    shortest, longest = float(np.min(ends)), float(np.max(ends))
    if shortest == longest:
        return
    clauses = []
    for label in study["estimators"]:
        failing = min(np.min(rows[_INTERVAL][~rows["passed"]].to_numpy(), initial=math.inf) for rows in batches(label))
        count, safe = 0, 0.0
        for rows in batches(label):
            below = rows[_INTERVAL][rows[_INTERVAL] < failing].to_numpy()
            count, safe = count + len(below), np.max(below, initial=safe)
        if not count:
            clauses.append(f"with {label}, not even {_every(shortest)} is enough")
        elif math.isinf(failing):
            is_never = longest * 86400 >= study["duration_s"]
            never = f"it need not be within these {duration(study['duration_s'])}"
            clauses.append(f"with {label}, {never if is_never else f'{_every(longest)} will do, the longest tried'}")
        else:
            clauses.append(f"with {label}, {_every(safe)} (all {count:,} up to that pass; one fails at {failing:.3g})")
    yield f"How often the battery must be charged to full to hold the band: {'; '.join(clauses)}."


def _every(days: float) -> str:
    return "every day" if days == 1 else f"every {days:.3g} days"


def by_fault(results: Results, study: dict[str, Any]) -> pd.DataFrame:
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
    clauses = []
    for label, rows in table.groupby("estimator", sort=False):
        never, count, slowest = rows["never"].sum(), rows["scenarios"].sum(), rows.loc[rows["longest_s"].idxmax()]
        if never:
            after = f", most often after {rows['kind'][rows['never'].idxmax()]}" * names_kinds
            share = f"{percent(never / count)}% of {counted(count, 'scenario')}"
            clauses.append(f"{label} is still outside it at the run's end in {share}{after}")
        elif slowest["longest_s"]:
            after = f", slowest after {slowest['kind']}" * names_kinds
            clauses.append(f"{label} is back for good within {duration(slowest['longest_s'], up=True)}{after}")
        else:
            clauses.append(f"{label} is inside it as soon as the fault is over")
    if clauses:
        worst = table.loc[table["jump"].idxmax()]
        jump = f"The largest jump is {points(worst['jump'])} points, of {worst['estimator']}"
        yield f"Back into the band after the fault: {'; '.join(clauses)}. {jump}{f' under {worst.kind}' * names_kinds}."
