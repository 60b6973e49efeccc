"""What a fault leaves behind. Each scenario is judged against itself without the fault."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from socmc.array_types import JsonObject
from socmc.results.intervals import wilson_interval
from socmc.results.memory import Run
from socmc.results.reader import Results
from socmc.results.summary import scores
from socmc.support.wording import counted, duration, grouped, listed, percent, points

_TIE = 0.95
"""Each kind has its own scenarios. So a time or a jump that is over this share of the largest counts as equal to it."""
_WITHOUT_FAULT = ("passed_without_fault", "settling_time_s_without_fault", "max_jump_without_fault")
_SUMS = ("scenarios", "passed", "fail_anyway", "judged", "never")


def by_fault(results: Results, study: JsonObject) -> pd.DataFrame:
    """A row for each estimator and kind, of the scenarios that met their fault.

    `fail_anyway` counts those that fail without it too. The others are `judged`, if their fault ends within the run.
    Of these, some are `never` back in the band, and the rest within `longest_s`.
    """
    kinds, tables = study["faults"], []
    wanted = ["status", "faulted", "passed", "recovery_time_s", "settling_time_s", "max_jump", "fault_kind"]
    columns = [name for name in (*wanted, "fault_outlasts_run", *_WITHOUT_FAULT) if name in results.columns]
    for label in study["estimators"]:
        for rows in results.batches(label, columns):
            rows = rows[rows["faulted"]]
            kind = np.array(kinds)[np.rint(rows.get("fault_kind", np.zeros(len(rows)))).astype(int)]
            tables.append(_gathered(_effects(rows).assign(estimator=label, kind=kind)))
    return _gathered(pd.concat(tables))


def _effects(rows: pd.DataFrame) -> pd.DataFrame:
    """An earlier release did not run the scenarios without their fault. All that went wrong is then put down to it."""

    def column(name: str, otherwise: float) -> np.ndarray:
        return rows[name].to_numpy(float, na_value=np.inf) if name in rows else np.full(len(rows), float(otherwise))

    passes_without = column("passed_without_fault", 1) > 0
    judged = passes_without & (column("fault_outlasts_run", 0) == 0)
    settles_later = scores(rows, "settling_time_s") > column("settling_time_s_without_fault", -1)
    recovery_s = np.where(judged & settles_later, scores(rows, "recovery_time_s"), 0.0)
    jump = scores(rows, "max_jump")
    table = {
        "scenarios": 1,
        "passed": rows["passed"].to_numpy(),
        "fail_anyway": ~passes_without,
        "judged": judged,
        "never": np.isinf(recovery_s),
        "longest_s": np.where(np.isinf(recovery_s), 0.0, recovery_s),
        "jump": np.where(jump > column("max_jump_without_fault", 0), jump, 0.0),
    }
    return pd.DataFrame(table)


def _gathered(table: pd.DataFrame) -> pd.DataFrame:
    ways = dict.fromkeys(_SUMS, "sum") | {"longest_s": "max", "jump": "max"}
    return table.groupby(["estimator", "kind"], sort=False, as_index=False).agg(ways)


def on_faults(run: Run, study: JsonObject) -> Iterator[str]:
    if not study.get("faults"):
        return
    table = by_fault(run.results(), study)
    by_label = {str(label): rows for label, rows in table.groupby("estimator", sort=False)}
    if not by_label:
        return
    recoveries = grouped({label: _recovery(rows) for label, rows in by_label.items()})
    clauses = (f"{listed(labels)} {'is' if len(labels) == 1 else 'are'} {how}" for how, labels in recoveries.items())
    jump = "No estimate jumps further with the fault than without it"
    if table["jump"].max() > 0:
        label = table["estimator"][table["jump"].idxmax()]
        rows = by_label[label]
        kinds = _kinds(rows, rows["jump"] >= _TIE * rows["jump"].max(), "under")
        jump = f"The largest jump is {points(rows['jump'].max())} points, of {label}{kinds}"
    yield f"Recovery after the fault: {'; '.join(clauses)}. {jump}."
    shares = {label: rows["fail_anyway"].sum() / rows["scenarios"].sum() for label, rows in by_label.items()}
    if anyway := [f"{label} in {percent(share)}%" for label, share in shares.items() if share]:
        yield f"Some scenarios fail even without the fault, and are left out of the recovery: {listed(anyway)}."


def _recovery(rows: pd.DataFrame) -> str:
    """How one estimator recovers, from its rows of `by_fault`."""
    judged = rows["judged"].sum()
    if not judged:
        is_masked = rows["fail_anyway"].sum() == rows["scenarios"].sum()
        return (
            f"not measured, since {'it fails without the fault too' if is_masked else 'the run ends during the fault'}"
        )
    if never := rows["never"].sum():
        low, high = np.array([wilson_interval(*counts) for counts in zip(rows["never"], rows["judged"].clip(1))]).T
        kinds = _kinds(rows, (rows["never"] > 0) & (high >= low.max()), ", most often after")
        return (
            f"still outside the band at the run's end in {percent(never / judged)}% of "
            f"{counted(judged, 'scenario')}{kinds}"
        )
    longest_s = rows["longest_s"].max()
    if not longest_s:
        return "inside the band as soon as the fault is over"
    kinds = _kinds(rows, rows["longest_s"] >= _TIE * longest_s, ", slowest after")
    return f"settled back in the band within {duration(longest_s, up=True)}{kinds}"


def _kinds(rows: pd.DataFrame, is_worst: pd.Series, lead: str) -> str:
    """The worst kinds, with the words that lead to them. No kind is named if none is worse than another."""
    if len(rows) == 1:
        return ""
    if is_worst.all():
        return ", about the same for every kind of fault"
    return f"{'' if lead.startswith(',') else ' '}{lead} {listed(rows['kind'][is_worst], 'or')}"
