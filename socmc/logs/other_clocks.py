"""What a file's other clocks say of its time: the date gives its unit, and the step time the moment of each edge."""

import numpy as np
import pyarrow as pa

from socmc.errors import InputError
from socmc.logs.cells import tidy
from socmc.logs.clock import ASSUMED_SECONDS, Clock, to_seconds
from socmc.logs.columns import Column
from socmc.logs.headers import unit_scales
from socmc.logs.source import LogSource
from socmc.logs.stamps import UNIX_S
from socmc.logs.table import SAMPLE_ROWS, Table

_NEAR = 1.3
"""Two clocks agree within this ratio. Dates may be cut to the minute, and the nearest two units are 24 times apart."""
_STRETCHES = 10
"""The ratio is the median over so many, so that a pause of the test or a change to summer time does not count."""
_ROUNDING = 0.02
"""As a share of an interval, by which a step time may exceed it."""


def _unit_near(scale: float) -> str | None:
    return next((unit for unit, size in unit_scales("time").items() if 1 / _NEAR < scale / size < _NEAR), None)


def _seconds(cells: pa.Array, column: Column, comma: bool) -> Clock | None:
    try:
        return to_seconds(tidy(cells), column, comma, LogSource(), "")
    except InputError:
        return None


def checked_by_date(clock: Clock, time: Column, wall: Column, table: Table, comma: bool) -> Clock:
    """The clock in the unit that the dates show. A header that states another is refused."""
    heads = [_seconds(cells, each, comma) for cells, each in zip(table.head([time.index, wall.index]), (time, wall))]
    if heads[0] is None or heads[1] is None:
        return clock
    own_s, wall_s = heads[0].seconds, heads[1].seconds
    known = np.isfinite(own_s + wall_s)
    if not known.any() or (heads[1].notation == ASSUMED_SECONDS and wall_s[known][0] < UNIX_S[0]):
        return clock
    own_s, wall_s = own_s[known], wall_s[known]
    ticks = np.flatnonzero(np.diff(wall_s) > 0) + 1
    marks = ticks[:: max(len(ticks) // _STRETCHES, 1)]
    runs_on = np.diff(own_s[marks]) > 0
    if runs_on.sum() < 2:
        return clock
    ratio = float(np.median(np.diff(wall_s[marks])[runs_on] / np.diff(own_s[marks])[runs_on]))
    unit = _unit_near(ratio * time.scale)
    if unit is None or unit == time.unit:
        return clock
    if time.unit is not None:
        raise InputError(
            f"{table.where}: {time} says {time.unit}, but by the dates in {wall} it is in {unit}. "
            f"Set log.time_unit={unit}, or log.time_unit={time.unit} if the dates are wrong."
        )
    return Clock(clock.seconds * unit_scales("time")[unit], f"{unit}, by the dates in {wall}")


def edges_by_step_time(cells: pa.Array, column: Column, time_s: np.ndarray, at: np.ndarray, comma: bool) -> np.ndarray:
    """For the intervals `at`, the share of each that lies before the next row's step began. NaN if that was earlier.

    Only these cells are parsed, and the first ones, which show whether the column keeps pace with the time.
    """
    shares, count = np.full(len(at), np.nan), min(len(time_s), SAMPLE_ROWS)
    clock = _seconds(cells.take(np.r_[np.arange(count), at + 1]), column, comma)
    if clock is None or clock.origin_s is not None:
        return shares
    own, steps_s = np.diff(clock.seconds[:count]), np.diff(time_s[:count])
    both_run = (own > 0) & (steps_s > 0)
    if not both_run.any():
        return shares
    ratio = float(np.median(steps_s[both_run] / own[both_run]))
    pace = 1.0 if 1 / _NEAR < ratio < _NEAR else unit_scales("time").get(_unit_near(ratio) or "", np.nan)
    lengths_s = time_s[at + 1] - time_s[at]
    since_s = pace * clock.seconds[count:]
    inside = (lengths_s > 0) & (since_s >= 0) & (since_s <= (1 + _ROUNDING) * lengths_s)
    shares[inside] = np.clip(1 - since_s[inside] / lengths_s[inside], 0, 1)
    return shares
