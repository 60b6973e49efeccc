"""Logs whose rows are further apart than the fit's time step.

The steps between two rows are filled by interpolation. Under a steady current that is near the truth, and it gives the
log the same weight for each second as a fast log has. Across a step of the current it is not, because the voltage's
response lies between the rows.
"""

from typing import NamedTuple

import numpy as np

from socmc.logs import Log
from socmc.logs.signals.current import jumps
from socmc.logs.signals.resample import ResampledLog

_SLOW_STEPS = 2.5
"""Rows are slow if they are more than this many time steps apart. Jitter, or one lost row, leaves them closer."""
_HELD_SHARE = 0.002
"""A voltage that changes by less than this share between two rows is held by the charger. That is 8 mV at 4.2 V."""
_ROUNDING = 1e-6


class FilledLog(NamedTuple):
    """Each array has a value for each time step."""

    current_a: np.ndarray
    voltage_v: np.ndarray
    """It is NaN in gaps, and between two slow rows across which the current steps."""
    scored_s: np.ndarray
    """The time that each measured voltage stands for in the log's errors. It is 0 where none was measured."""


def filled_between_rows(log: Log, resampled: ResampledLog) -> FilledLog:
    """`resampled` holds each interval's mean all through that interval, which is too coarse for slow rows."""
    steps = len(resampled.voltage_v)
    positions = (log.time_s - log.time_s[0]) / resampled.dt_s
    is_slow = np.diff(positions) > _SLOW_STEPS
    is_slow[log.gaps] = False
    is_jump = _current_steps(log)
    is_between_rows = _steps_in(is_slow, positions, steps)

    def interpolated(at_rows: np.ndarray) -> np.ndarray:
        return np.interp(np.arange(steps) + 0.5, positions, at_rows)

    is_steady = _steps_in(is_slow & ~is_jump, positions, steps)
    current_a = np.where(is_steady, interpolated(log.current_a), resampled.current_a)
    voltage_v = np.where(is_steady, interpolated(log.voltage_v), resampled.voltage_v)
    voltage_v[_steps_in(is_slow & is_jump, positions, steps)] = np.nan

    rows, at_steps = _slow_rows_and_their_steps(log, positions, is_slow, steps)
    current_a[at_steps] = log.current_a[rows]
    voltage_v[at_steps] = log.voltage_v[rows]
    is_logged = np.isfinite(resampled.voltage_v)
    measured = np.union1d(at_steps, np.flatnonzero(is_logged & ~is_between_rows))
    return FilledLog(current_a, voltage_v, resampled.dt_s * _nearest_counts(measured, is_logged))


def _current_steps(log: Log) -> np.ndarray:
    """Mark the intervals across which the current steps. Its taper at a constant voltage is no step, however fast."""
    before_a, after_a = log.current_a[:-1], log.current_a[1:]
    is_held = abs(np.diff(log.voltage_v)) < _HELD_SHARE * abs(log.voltage_v[1:])
    is_taper = is_held & (before_a * after_a > 0) & (abs(after_a) < abs(before_a))
    return np.isin(np.arange(len(is_taper)), jumps(log.time_s, log.current_a)) & ~is_taper


def _steps_in(intervals: np.ndarray, positions: np.ndarray, steps: int) -> np.ndarray:
    """Mark the time steps that overlap a marked interval. `positions` has the time of each row, in steps."""
    first = np.floor(positions[:-1][intervals] + _ROUNDING).astype(int)
    stop = np.ceil(positions[1:][intervals] - _ROUNDING).astype(int)
    begun = np.bincount(first, minlength=steps)[:steps]
    ended = np.bincount(stop, minlength=steps)[:steps]
    return np.cumsum(begun - ended) > 0


def _slow_rows_and_their_steps(
    log: Log, positions: np.ndarray, is_slow: np.ndarray, steps: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows beside a slow interval, and the time step that holds each.

    If the current jumps within that step, the next step on the row's side of the jump is taken. A row that has no such
    step is left out.
    """
    edges = np.full(len(is_slow), np.nan) if log.edges is None else log.edges[:-1]
    edge_positions = positions[:-1] + edges * np.diff(positions)
    earliest = np.fmax.accumulate(np.r_[0, np.ceil(edge_positions - _ROUNDING)])
    latest = np.fmin.accumulate(np.r_[np.floor(edge_positions + _ROUNDING), steps][::-1])[::-1] - 1
    rows = np.flatnonzero((np.r_[is_slow, False] | np.r_[False, is_slow]) & (earliest <= latest))
    return rows, np.floor(positions + _ROUNDING).clip(earliest, latest)[rows].astype(int)


def _nearest_counts(measured: np.ndarray, is_logged: np.ndarray) -> np.ndarray:
    """Count, at each of the `measured` steps, the logged steps to which it is the nearest."""
    if not measured.size:
        return np.zeros(len(is_logged))
    nearest = np.searchsorted((measured[1:] + measured[:-1]) / 2, np.flatnonzero(is_logged))
    return np.bincount(measured[nearest], minlength=len(is_logged))
