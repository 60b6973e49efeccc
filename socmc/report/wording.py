"""The numbers and sentences that the page and the terminal share."""

import math
from typing import Any

import pandas as pd

from socmc.results import RunFolder
from socmc.results.shard import shards_in
from socmc.results.summary import ERROR

_METRIC_NAMES = {
    "rmse": "RMSE",
    "mae": "mean absolute error",
    "max_abs_error": "largest error",
    ERROR: "largest error after the deadline",
    "final_error": "final error",
    "convergence_time_s": "time to reach the band",
    "settling_time_s": "settling time",
    "voltage_rmse_v": "voltage RMSE",
    "rmse_after_deadline": "RMSE after the deadline",
}


def metric_name(metric: str) -> str:
    return _METRIC_NAMES.get(metric, metric)


def metric_unit(metric: str) -> tuple[str, float]:
    """The unit in which a results column is shown, and the factor that converts to it."""
    others = {"iae": ("s", 1.0), "ise": ("s", 1.0), "voltage_rmse_v": ("mV", 1e3)}
    return ("s", 1.0) if metric.endswith("_s") else others.get(metric, ("points", 100.0))


def measure(metric: str, value: float) -> str:
    unit, factor = metric_unit(metric)
    return "unbounded" if math.isinf(value) else f"{float(f'{factor * value:.3g}'):g} {unit}"


def context(study: dict[str, Any]) -> str:
    """The line under a report's answer."""
    length = f"{seconds(study['duration_s'])} s in steps of {study['dt_s']:g} s"
    return f"Cell {study['cell']} · load {study['profile']} · {length} · {counted(len(study['factors']), 'factor')}"


def points(error: float) -> str:
    """A SOC error in percentage points."""
    if math.isinf(error):
        return "∞"
    return "<0.01" if 0 < error < 0.00005 else f"{100 * error:.{2 if error < 0.1 else 1}f}"


def percent(share: float) -> str:
    """A share in percent, with enough digits that only all reads 100 and only none reads 0."""
    if math.isnan(share):
        return "–"
    if share in (0, 1):
        return f"{100 * share:.0f}"
    return f"{100 * share:.{max(1, math.ceil(-math.log10(100 * min(share, 1 - share))))}f}"


def seconds(time_s: float) -> str:
    return "never" if math.isinf(time_s) else f"{time_s:,.1f}".removesuffix(".0")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def requirement(study: dict[str, Any]) -> str:
    return f"±{100 * study['band']:g} points of SOC from {seconds(study['deadline_s'])} s on"


def verdict(study: dict[str, Any], summary: pd.DataFrame) -> str:
    """One sentence: for which estimators the band holds."""
    held, broken = (list(summary["estimator"][rows]) for rows in (summary["failed"] == 0, summary["failed"] > 0))
    count = summary["scenarios"].iloc[0]
    scope = "in the one scenario" if count == 1 else f"in all {count:,} scenarios"
    if not held:
        return f"{requirement(study)} does not hold for {listed(broken, 'or')}."
    exceptions = f"; it does not hold for {listed(broken, 'or')}" if broken else ""
    return f"{requirement(study)} holds {scope} for {listed(held, 'and')}{exceptions}."


def finding(row: dict[str, Any], deadline_s: float) -> str:
    """What happened to the estimator of one summary row."""
    worst = f"The worst error is {points(row[f'worst_{ERROR}'])} points."
    if row["diverged"]:
        worst = f"It diverged in {row['diverged']:,}."
    if not row["failed"]:
        return worst
    if deadline_s < row["median_convergence_time_s"] < math.inf:
        worst += f" It is late: the median run reaches the band at {seconds(row['median_convergence_time_s'])} s."
    return f"Fails in {row['failed']:,} of {counted(row['scenarios'], 'scenario')}. {worst}"


def missing_shards(folder: RunFolder) -> list[str]:
    """A sentence, if the run is sharded and some shards are not finished."""
    info = folder.info()
    total, count = info["study"]["scenarios"], info.get("shards", 1)
    missing = list(map(str, shards_in(folder.gaps(total), total, count))) if count > 1 else []
    shown = missing if len(missing) <= 40 else [*missing[:40], f"{len(missing) - 40} more"]
    return [f"Missing or unfinished, of {count} shards: shard.index {listed(shown, 'and')}."] if missing else []


def caveats(study: dict[str, Any], summary: pd.DataFrame) -> list[str]:
    """What a reader must know before trusting the verdict."""
    notes, done, cut_off = [], summary["scenarios"].min(), summary["cut_off"].max()
    if done < study["scenarios"]:
        notes.append(
            f"Incomplete run: {done:,} of {study['scenarios']:,} scenarios are done. "
            "Run the same command with the same out to finish it."
        )
    if cut_off:
        notes.append(
            f"The cell reached its cut-off early in {cut_off:,} of {counted(done, 'scenario')}; metrics stop there."
        )
    return notes


def listed(names: list[str], conjunction: str) -> str:
    return names[0] if len(names) == 1 else f"{', '.join(names[:-1])} {conjunction} {names[-1]}"
