"""Joining the parts of one log. A part is a file, a sheet or a struct."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pyarrow as pa

from socmc.errors import InputError
from socmc.logs.columns.roles import cell_roles
from socmc.logs.records import Records

_RESTART_INTERVALS = 2
"""A part's clock has restarted if its first time is within this many sampling intervals of zero."""


def join_parts(parts: list[Records]) -> Records:
    """Return the parts as one log, with the columns that all of them have."""
    first = parts[0]
    if len(parts) == 1:
        return first
    for part in parts:
        if (count := len(cell_roles(part.values))) != len(cell_roles(first.values)):
            raise InputError(f"{part.where} has {count} cells, unlike {first.where}. Check log.cell_columns.")
    times_s, has_restart = _times_on_one_clock(_with_nearest_dates(parts))
    roles = [role for role in first.values if all(role in part.values for part in parts)]
    values = {role: np.concatenate([part.values[role] for part in parts]) for role in roles}
    values["time"] = np.concatenate(times_s)
    flags = [part.flags.cast(pa.large_string()) for part in parts if part.flags is not None]

    dropped_roles = first.values.keys() - roles
    understood = {topic: text for topic, text in first.understood.items() if topic.lower() not in dropped_roles}
    understood["Parts"] = "; ".join(part.where for part in parts)
    if has_restart:
        understood["Parts"] += ". A clock that restarts is run on, with no time between the parts"
    starts = np.cumsum([len(part.rows) for part in parts])
    return replace(
        first,
        rows=np.concatenate([part.rows for part in parts]),
        values=values,
        flags=pa.concat_arrays(flags) if len(flags) == len(parts) else None,
        understood=understood,
        edges=np.concatenate([np.r_[part.edges, np.nan] for part in parts])[:-1],
        without_voltage=np.concatenate([start + part.without_voltage for start, part in zip([0, *starts], parts)]),
        caveats=tuple(caveat for part in parts for caveat in part.caveats),
        later_parts={int(start): part.where for start, part in zip(starts, parts[1:])},
    )


def are_consecutive(parts: list[Records]) -> bool:
    """Whether each part has the columns of the one before it, and continues it in time."""
    return all(_continues(before, part) for before, part in pairwise(parts))


def _continues(before: Records, part: Records) -> bool:
    """Any pause between the two must be shorter than the earlier part."""
    if _has_dates(before) != _has_dates(part) or before.columns != part.columns:
        return False
    return _end_s(before) <= _start_s(part) < _end_s(before) + _end_s(before) - _start_s(before)


def _has_dates(part: Records) -> bool:
    return part.origin_s is not None


def _start_s(part: Records) -> float:
    return (part.origin_s or 0) + part.values["time"][0]


def _end_s(part: Records) -> float:
    return (part.origin_s or 0) + part.values["time"][-1]


def _times_on_one_clock(parts: list[Records]) -> tuple[list[np.ndarray], bool]:
    """Return the times of each part on the first part's clock, and whether the clock of any part restarts."""
    first = parts[0]
    times_s = [first.values["time"]]
    has_restart = False
    for before, part in pairwise(parts):
        own_s, end_so_far_s = part.values["time"], times_s[-1][-1]
        if _has_dates(first) != _has_dates(part):
            raise InputError(f"{part.where} and {first.where}: only one has dates for its time. Set log.time_column.")
        if _start_s(part) >= _end_s(before):
            times_s.append(own_s - own_s[0] + end_so_far_s + _start_s(part) - _end_s(before))
            continue
        margin_s = _RESTART_INTERVALS * np.diff(own_s[:100]).max()
        belongs_earlier = 0 <= _start_s(before) - _end_s(part) <= margin_s
        if _has_dates(part) or own_s[0] > margin_s or belongs_earlier:
            raise InputError(f"{part.where} starts before {before.where} ends. List the parts in the order of time.")
        times_s.append(own_s - min(own_s[0], 0) + end_so_far_s)
        has_restart = True
    return times_s, has_restart


def _with_nearest_dates(parts: list[Records]) -> list[Records]:
    """Take the order of day and month that puts the parts nearest together. A file of one day cannot show the order."""
    day_first = [replace(part, origin_s=part.origin_s + part.day_first_s) if part.origin_s else part for part in parts]
    return min(parts, day_first, key=lambda dated: float(np.ptp([_start_s(part) for part in dated])))
