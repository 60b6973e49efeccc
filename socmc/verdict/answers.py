"""A run's practical questions: how often to charge to full, what a fault leaves, how far a cell is off."""

import pandas as pd

from socmc.array_types import JsonObject
from socmc.results.memory import Run
from socmc.support.wording import listed, points
from socmc.verdict.fault_recovery import on_faults
from socmc.verdict.field_log import field_log_findings
from socmc.verdict.full_charges import on_full_charges


def answers(run: Run, summary: pd.DataFrame) -> list[str]:
    study = run.info()["study"]
    found = [*field_log_findings(study), *on_full_charges(run, study), *on_faults(run, study)]
    if "worst_max_cell_error" in summary and summary["worst_max_cell_error"].notna().any():
        found.append(_on_cells(summary, run.info().get("costs", [])))
    return found


def _on_cells(summary: pd.DataFrame, costs: list[JsonObject]) -> str:
    operations = {
        cost["estimator"]: f" ({cost['operations']:,} operations a step)" for cost in costs if cost["operations"]
    }
    rows = summary.dropna(subset="worst_max_cell_error")
    clauses = (
        f"{points(error)} with {label}{operations.get(label, '')}"
        for label, error in zip(rows["estimator"], rows["worst_max_cell_error"])
    )
    return (
        "The band applies to the pack's SOC, not to single cells. The worst cell's largest error, in points, is "
        f"{listed(clauses)}."
    )
