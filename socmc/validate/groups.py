"""Logs that share their compiled programs. Compiling takes longer than running, so their rows are put end to end."""

from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np

from socmc.plant.recording import Recording
from socmc.study.plan import Plan

_LONGER, _SPARE_ROWS = 2, 5000
"""Every log of a group runs for as long as its longest. That may be this many times as long, and these rows more."""
_MOST_ROWS = 2**21
"""A row is chosen by its share of all the rows, and float32 tells only so many apart."""


def recording_of(plan: Plan) -> Recording:
    recording = plan.situation.plant.recording
    assert recording
    return recording


def groups_of(plans: Sequence[Plan]) -> list[list[int]]:
    """The indices of the replays in each group, with its longest first."""
    rows = [len(recording_of(plan).soc) for plan in plans]
    groups: list[list[int]] = []

    def suits(group: list[int], index: int) -> bool:
        is_alike = _kind(plans[index]) is not None and _kind(plans[index]) == _kind(plans[group[0]])
        is_long_enough = rows[group[0]] <= _LONGER * rows[index] + _SPARE_ROWS
        return is_alike and is_long_enough and sum(rows[each] for each in (*group, index)) <= _MOST_ROWS

    for index in sorted(range(len(plans)), key=lambda index: -rows[index]):
        if group := next((group for group in groups if suits(group, index)), None):
            group.append(index)
        else:
            groups.append([index])
    return groups


def _kind(plan: Plan) -> Hashable:
    """It is None for a replay that keeps to itself: one with sleep, or with C or Python, whose steps cost the most."""
    recording = recording_of(plan)
    if plan.builds or recording.sleeps is not None:
        return None
    situation = plan.situation
    return (
        situation.sampling.constants["temperature_c"],
        recording.temperature_c is None,
        situation.plant.cell.capacity_ah,
    )


def end_to_end(plans: Sequence[Plan]) -> tuple[Plan, np.ndarray]:
    """The first plan with the rows of all the logs; and the row at which each log begins there."""
    recordings = [recording_of(plan) for plan in plans]
    first = recordings[0]
    bounds = np.cumsum([0, *(len(recording.soc) for recording in recordings)])

    def joined(column: str) -> np.ndarray:
        return np.concatenate([getattr(recording, column) for recording in recordings])

    whole = first._replace(
        soc=joined("soc"),
        current_a=joined("current_a"),
        voltage_v=joined("voltage_v"),
        temperature_c=None if first.temperature_c is None else joined("temperature_c"),
        ends=bounds[1:],
    )
    situation = plans[0].situation
    plant = replace(situation.plant, recording=whole)
    if situation.model.display or plans[0].builds:
        plant = plant.with_charger()
    return plans[0].with_situations([replace(situation, plant=plant)]), bounds[:-1]
