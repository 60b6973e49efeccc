"""One log from the parts that it is spread over: files, sheets or structs."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pyarrow as pa

from socmc.errors import InputError
from socmc.logs.columns import cell_roles
from socmc.logs.records import Records

_RESTART_STEPS = 2
"""A part whose clock starts within so many of its first intervals of zero has begun to count anew."""


def _start_s(part: Records) -> float:
    return (part.origin_s or 0) + part.values["time"][0]


def _end_s(part: Records) -> float:
    return (part.origin_s or 0) + part.values["time"][-1]


def _is_alike(first: Records, second: Records) -> bool:
    return (first.origin_s is None) == (second.origin_s is None)


def follow_on(parts: list[Records]) -> bool:
    """Whether each has the columns of the one before, and starts where that ends or later."""
    return all(
        _is_alike(a, b) and a.columns == b.columns and _end_s(a) <= _start_s(b) < _end_s(a) + _end_s(a) - _start_s(a)
        for a, b in pairwise(parts)
    )


def _clocks(parts: list[Records]) -> tuple[list[np.ndarray], bool]:
    """Each part's times on the first one's clock, and whether any restarts."""
    first, restarts = parts[0], False
    clocks = [first.values["time"]]
    for before, part in pairwise(parts):
        time_s = part.values["time"]
        if not _is_alike(first, part):
            raise InputError(f"{part.where} and {first.where}: only one has dates for its time. Set log.time_column.")
        if _start_s(part) >= _end_s(before):
            clocks.append(time_s - time_s[0] + clocks[-1][-1] + _start_s(part) - _end_s(before))
            continue
        pace_s = _RESTART_STEPS * np.diff(time_s[:100]).max()
        leads_up = 0 <= _start_s(before) - _end_s(part) <= pace_s
        if part.origin_s is not None or time_s[0] > pace_s or leads_up:
            raise InputError(f"{part.where} starts before {before.where} ends. List the parts in the order of time.")
        clocks.append(time_s - min(time_s[0], 0) + clocks[-1][-1])
        restarts = True
    return clocks, restarts


def _on_nearest_dates(parts: list[Records]) -> list[Records]:
    """Files of one day each do not show whether the day or the month comes first, but together they do."""
    swapped = [replace(part, origin_s=part.origin_s + part.day_first_s) if part.origin_s else part for part in parts]
    return min(parts, swapped, key=lambda dated: float(np.ptp([_start_s(part) for part in dated])))


def joined(parts: list[Records]) -> Records:
    first = parts[0]
    if len(parts) == 1:
        return first
    for part in parts:
        if (count := len(cell_roles(part.values))) != len(cell_roles(first.values)):
            raise InputError(f"{part.where} has {count} cells, unlike {first.where}. Check log.cell_columns.")
    clocks, restarts = _clocks(_on_nearest_dates(parts))
    roles = [role for role in first.values if all(role in part.values for part in parts)]
    values = {role: np.concatenate([part.values[role] for part in parts]) for role in roles}
    values["time"] = np.concatenate(clocks)
    flags = [part.flags.cast(pa.large_string()) for part in parts if part.flags is not None]
    understood = {
        topic: text for topic, text in first.understood.items() if topic.lower() not in first.values.keys() - roles
    }
    understood["Parts"] = "; ".join(part.where for part in parts)
    understood["Parts"] += ". A clock that restarts is run on, with no time between the parts" * restarts
    starts = np.cumsum([len(part.rows) for part in parts])
    return replace(
        first,
        rows=np.concatenate([part.rows for part in parts]),
        values=values,
        flags=pa.concat_arrays(flags) if len(flags) == len(parts) else None,
        understood=understood,
        edges=np.concatenate([np.r_[part.edges, np.nan] for part in parts])[:-1],
        caveats=tuple(caveat for part in parts for caveat in part.caveats),
        later_parts={int(start): part.where for start, part in zip(starts, parts[1:])},
    )
