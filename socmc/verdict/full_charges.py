"""How often the battery must be charged to full, from a sweep over `full_charge_days`.

The scenarios are put in groups by their interval, and the answer is the last group up to which all pass. It is stated
at that group's shortest interval, so a bound from the group's scenarios holds there.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from socmc.array_types import JsonObject
from socmc.profiles.phrases import DAY_S
from socmc.results.intervals import wilson_interval
from socmc.results.memory import Run
from socmc.support.wording import counted, duration, grouped, listed, percent, span

_INTERVAL = "full_charge_days"
_GROUP_SIZE, _MOST_GROUPS = 100, 10
"""Drawn intervals are cut into groups of so many scenarios or more, which bound a failure rate to under 4%."""


class IntervalGroup(NamedTuple):
    shortest_days: float
    longest_days: float
    scenarios: int
    failed: int


def on_full_charges(run: Run, study: JsonObject) -> Iterator[str]:
    factor = next((factor for factor in study["factors"] if factor["name"] == _INTERVAL), None)
    if not factor:
        return
    need_of, fewest = {}, []
    for label in study["estimators"]:
        rows = pd.concat(run.results().batches(label, [_INTERVAL, "passed"]))
        days = rows[_INTERVAL].to_numpy()
        if days.min() == days.max():
            return
        groups = interval_groups(days, rows["passed"].to_numpy(), bool(factor["points"]), study["duration_s"] / DAY_S)
        safe = last_safe(groups)
        need_of[label] = _needed(groups, safe, study["duration_s"])
        fewest += [safe.scenarios] if safe else []
    needs = "; ".join(f"with {listed(labels)}, {need}" for need, labels in grouped(need_of).items())
    unseen = ""
    if fewest and study["random"]:
        missed = percent(wilson_interval(0, min(fewest))[1])
        unseen = (
            f" With {counted(min(fewest), 'scenario')} per interval, a failure rate of up to {missed}% could be missed."
        )
    yield f"How often the battery must be charged to full to keep the error in the band: {needs}.{unseen}"


def interval_groups(days: np.ndarray, passed: np.ndarray, is_grid: bool, run_days: float) -> list[IntervalGroup]:
    """From the shortest interval up. All that are as long as the run have no full charge, and so make one group."""
    within = np.sort(days[days < run_days])
    edges = np.unique(within)
    if not is_grid and len(within):
        parts = np.array_split(within, np.clip(len(within) // _GROUP_SIZE, 1, _MOST_GROUPS))
        edges = np.array([part[0] for part in parts])
    group = np.searchsorted(np.r_[edges, run_days], days, side="right")
    members = (group == each for each in np.unique(group))
    return [IntervalGroup(days[rows].min(), days[rows].max(), rows.sum(), (~passed[rows]).sum()) for rows in members]


def last_safe(groups: list[IntervalGroup]) -> IntervalGroup | None:
    first_failing = next((index for index, group in enumerate(groups) if group.failed), len(groups))
    return groups[first_failing - 1] if first_failing else None


def _needed(groups: list[IntervalGroup], safe: IntervalGroup | None, duration_s: float) -> str:
    def interval(group: IntervalGroup) -> str:
        if group.shortest_days * DAY_S >= duration_s:
            return "without a full charge"
        return _every(group.shortest_days, group.longest_days)

    failing = next((group for group in groups if group.failed), None)
    fails = f"it fails in {failing.failed:,} of {failing.scenarios:,}" if failing else ""
    if not safe:
        if groups[0].shortest_days * DAY_S >= duration_s:
            return f"no interval was shorter than the run ({fails} without a full charge)"
        return f"not even {interval(groups[0])} is enough ({fails} at that interval)"
    passing = sum(group.scenarios for group in groups[: groups.index(safe) + 1])
    if safe.shortest_days * DAY_S >= duration_s:
        return f"it stays in the band for {duration(duration_s)} without a full charge (all {passing:,} pass)"
    every = _every(safe.shortest_days, safe.shortest_days)
    if failing:
        return f"{every} (all {passing:,} up to that interval pass; {interval(failing)}, {fails})"
    return f"{every}, the longest interval tried (all {passing:,} pass)"


def _every(shortest_days: float, longest_days: float) -> str:
    days = span(shortest_days, longest_days)
    return "every day" if days == "1" else f"every {days} days"
