"""Putting a table's rows in the order of time, and mending a clock that does not run evenly forwards."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from socmc.errors import InputError
from socmc.logs.columns.roles import Column
from socmc.logs.columns.times import ParsedTimes
from socmc.logs.parsing.data_rows import DataRows, describe_rows
from socmc.logs.records import step_changes
from socmc.logs.signals import clock
from socmc.logs.signals.local_time import without_clock_changes
from socmc.logs.source import LogSource
from socmc.support.caveat import no_effect, warn_not_as_asked


class OrderedRows(NamedTuple):
    data: DataRows
    times: ParsedTimes
    """Its origin is that of the time in `data`, and its notation says what was mended."""


class ForwardRows(NamedTuple):
    data: DataRows
    step_time: Column | None
    """It stands for the time column itself, if that turned out to be the time since each step began."""
    note: str
    """What was mended, in words that continue the description of the time."""
    left_out: list[str]


def oldest_first(data: DataRows, times: ParsedTimes, source: LogSource) -> OrderedRows:
    """Turn the rows round if the newest comes first, undo any change of a local clock, and sort them if asked to."""
    notation = times.notation
    if clock.is_newest_first(data.values["time"]):
        data, notation = data.taken(np.arange(len(data.rows))[::-1]), f"{notation}, the newest row first"
    notation += _undo_clock_changes(data, times, source)
    if source.backwards == "sort":
        data = data.taken(np.argsort(data.values["time"], kind="stable"))
    known_s = data.values["time"][np.isfinite(data.values["time"])]
    if times.origin_s is None or not known_s.size or not known_s[0]:
        return OrderedRows(data, times._replace(notation=notation))
    data.values["time"] = data.values["time"] - known_s[0]  # Dates count from the oldest row.
    return OrderedRows(data, times._replace(notation=notation, origin_s=times.origin_s + known_s[0]))


def _undo_clock_changes(data: DataRows, times: ParsedTimes, source: LogSource) -> str:
    """Correct the time in `data`. Return the words that say so, which are empty if there was nothing to correct."""
    if times.local_origin is None:
        if source.time_zone is not None:
            warn_not_as_asked(no_effect("log.time_zone", "the log's time is not a local date and time"))
        return ""
    known = np.flatnonzero(np.isfinite(data.values["time"]))
    changes = without_clock_changes(data.values["time"][known], times.local_origin, source.time_zone)
    if not changes.at:
        return ""
    data.values["time"][known] = changes.time_s
    return f", without the change of the local clock after {describe_rows(data.rows[known[changes.at]])}"


def running_forwards(data: DataRows, time: Column, source: LogSource, where: str) -> ForwardRows:
    """Add up a time that restarts at each step or rolls over. Mend any other fall as `log.backwards` asks."""
    time_s, step_time, note = data.values["time"], None, ""
    changes = step_changes(data.values, data.flags)
    if source.backwards == "error":
        if changes is not None and clock.is_step_time(time_s, changes):
            step_time, note = Column(-1, time.header, "s"), ", which restarts at each step and is added up"
            data.unparsed["step_time"] = pa.array(time_s)
            time_s = clock.without_restarts(time_s, changes)
        elif (continued_s := clock.without_roll_overs(time_s)) is not None:
            time_s, note = continued_s, ", which rolls over to 0 and is continued"
    data.values["time"], keep = clock.run_forwards(time_s, data.rows, str(time), source.backwards, where)
    left_out = [] if keep.all() else [f"{describe_rows(data.rows[~keep])} whose time lies in the past"]
    data = data.only(keep)
    if data.values["time"][-1] == data.values["time"][0]:
        raise InputError(f"{where}: time in {time} stands still. Check log.time_column, or set log.period_s.")
    return ForwardRows(data, step_time, note, left_out)
