"""Using a table's other clocks. The dates show the unit of the time, and the step time shows when each step began."""

import numpy as np
import pyarrow as pa

from socmc.errors import InputError
from socmc.logs.columns.numbers import trimmed
from socmc.logs.columns.numeric_dates import EARLIEST_UNIX_S
from socmc.logs.columns.roles import Column
from socmc.logs.columns.times import ASSUMED_SECONDS, ParsedTimes, parse_times
from socmc.logs.columns.units import unit_scales
from socmc.logs.formats.base import SAMPLE_ROWS, RawTable
from socmc.logs.parsing.data_rows import DataRows
from socmc.logs.source import LogSource

_SAME_RATE = 1.3
"""Two clocks agree if their rates are within this ratio.

It is wide because dates may be cut to the minute. The two nearest units of time still differ by a factor of 24.
"""
_STRETCHES = 10
"""The rates are compared in this many stretches. Their median ignores a pause in the test, or a change of the clock."""
_STEP_TIME_ROUNDING = 0.02
"""A step time may exceed its interval by this share, because it is rounded."""


def in_unit_of_dates(
    times: ParsedTimes, time: Column, wall_clock: Column, table: RawTable, decimal_comma: bool
) -> ParsedTimes:
    """Rescale the times to the unit that the dates show. If the header states another unit, refuse the table."""
    ratio = _rate_of_dates(time, wall_clock, table, decimal_comma)
    unit = None if ratio is None else _unit_near(ratio * time.scale)
    if unit is None or unit == time.unit:
        return times
    if time.unit is not None:
        raise InputError(
            f"{table.where}: {time} says {time.unit}, but by the dates in {wall_clock} it is in {unit}. "
            f"Set log.time_unit={unit}, or log.time_unit={time.unit} if the dates are wrong."
        )
    return ParsedTimes(times.seconds * unit_scales("time")[unit], f"{unit}, by the dates in {wall_clock}")


def edges_by_step_time(data: DataRows, step_time: Column, decimal_comma: bool) -> np.ndarray:
    """Return the share of each interval that lies before the next row's step began. It is NaN if no step began in it.

    To save time, the step time is parsed only after a possible edge, and in the first rows, which show its unit.
    """
    time_s = data.values["time"]
    edges = np.full(len(time_s) - 1, np.nan)
    could_be_edge = np.diff(data.values["current"]) != 0
    if "step" in data.values:
        could_be_edge &= np.diff(data.values["step"]) != 0
    at = np.flatnonzero(could_be_edge)
    first_rows = min(len(time_s), SAMPLE_ROWS)
    parsed = _try_parsing(
        data.unparsed["step_time"].take(np.r_[np.arange(first_rows), at + 1]), step_time, decimal_comma
    )
    if parsed is None or parsed.origin_s is not None:
        return edges
    since_s = _step_time_scale(parsed.seconds[:first_rows], time_s[:first_rows]) * parsed.seconds[first_rows:]
    lengths_s = time_s[at + 1] - time_s[at]
    inside = (lengths_s > 0) & (since_s >= 0) & (since_s <= (1 + _STEP_TIME_ROUNDING) * lengths_s)
    edges[at[inside]] = np.clip(1 - since_s[inside] / lengths_s[inside], 0, 1)
    return edges


def _rate_of_dates(time: Column, wall_clock: Column, table: RawTable, decimal_comma: bool) -> float | None:
    """Return how many seconds the dates advance in one second of the time column, or None if they do not show it."""
    own_entries, wall_entries = table.first_entries([time.index, wall_clock.index])
    own = _try_parsing(own_entries, time, decimal_comma)
    wall = _try_parsing(wall_entries, wall_clock, decimal_comma)
    if own is None or wall is None:
        return None
    known = np.isfinite(own.seconds + wall.seconds)
    own_s, wall_s = own.seconds[known], wall.seconds[known]
    if not known.any() or (wall.notation == ASSUMED_SECONDS and wall_s[0] < EARLIEST_UNIX_S):
        return None
    ticks = np.flatnonzero(np.diff(wall_s) > 0) + 1
    marks = ticks[:: max(len(ticks) // _STRETCHES, 1)]
    advances = np.diff(own_s[marks]) > 0
    if advances.sum() < 2:
        return None
    return float(np.median(np.diff(wall_s[marks])[advances] / np.diff(own_s[marks])[advances]))


def _step_time_scale(step_time: np.ndarray, time_s: np.ndarray) -> float:
    """Return the seconds in one unit of the step time, or NaN if no unit makes it advance as fast as the time."""
    own, lengths_s = np.diff(step_time), np.diff(time_s)
    both_advance = (own > 0) & (lengths_s > 0)
    if not both_advance.any():
        return np.nan
    unit = _unit_near(float(np.median(lengths_s[both_advance] / own[both_advance])))
    return np.nan if unit is None else unit_scales("time")[unit]


def _unit_near(scale: float) -> str | None:
    """Return the unit of time that has about this many seconds."""
    units = unit_scales("time")
    return next((unit for unit, size in units.items() if 1 / _SAME_RATE < scale / size < _SAME_RATE), None)


def _try_parsing(entries: pa.Array, column: Column, decimal_comma: bool) -> ParsedTimes | None:
    try:
        return parse_times(trimmed(entries), column, decimal_comma, LogSource(), "")
    except InputError:
        return None
