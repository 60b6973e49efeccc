"""Mending a time that runs backwards, because the clock restarts or overflows, or because rows are out of order."""

import numpy as np

from socmc.errors import InputError

_RESTARTING_SHARE = 0.5
"""A clock is the step time if it falls back at more than this share of the changes of step, and nowhere else."""
_NEWEST_FIRST_SHARE = 0.9
"""The newest row comes first if the time falls in this share of the intervals in which it changes."""
_SHUFFLED_SHARE = 0.05
"""If the time falls in a larger share of the intervals, the rows may be out of order."""
_CLOCK_PERIODS_S = (86400.0, 2**32 * 1e-6, 2**32 * 1e-3, 2**16 * 1e-3)
"""A time of day starts again after the first. The others are those of an integer that counts µs or ms."""
_ROLL_OVER_INTERVALS = 3
"""A clock has rolled over if one of those periods makes its fall into no more than this many usual intervals."""


class RunsBackwards(InputError):
    """The time runs backwards. Another column may hold a clock that does not."""


def is_newest_first(time_s: np.ndarray) -> bool:
    intervals_s = np.diff(time_s[np.isfinite(time_s)])
    falls = np.count_nonzero(intervals_s < 0)
    return bool(falls and falls >= _NEWEST_FIRST_SHARE * np.count_nonzero(intervals_s))


def without_roll_overs(time_s: np.ndarray) -> np.ndarray | None:
    """Return the time as if the clock had never started again at midnight or overflowed. It is None if it never did."""
    intervals_s = np.diff(time_s)
    falls = intervals_s < 0
    if not falls.any() or not (intervals_s > 0).any():
        return None
    longest_s = _ROLL_OVER_INTERVALS * np.median(intervals_s[intervals_s > 0])
    for period_s in _CLOCK_PERIODS_S:
        mended_s = intervals_s[falls] + period_s
        if np.ptp(time_s) <= period_s and ((mended_s >= 0) & (mended_s <= min(longest_s, period_s / 20))).all():
            return time_s + period_s * np.r_[0, np.cumsum(falls)]
    return None


def is_step_time(time_s: np.ndarray, step_changes: np.ndarray) -> bool:
    """Whether the time restarts with each step. `step_changes` marks the intervals in which the step changes."""
    falls = np.diff(time_s) < 0
    if not falls.any() or (falls & ~step_changes).any():
        return False
    return bool(falls.sum() > _RESTARTING_SHARE * step_changes.sum()) and _restarts(time_s)


def without_restarts(time_s: np.ndarray, restarts: np.ndarray) -> np.ndarray:
    """Return the time as if the clock had kept running in the intervals that `restarts` marks."""
    at = np.flatnonzero(restarts)
    changes_s, after_s = np.diff(time_s)[at], time_s[at + 1]
    # A clock that restarted has run since zero. If it was only set back a little, no time is known to have passed.
    was_set_back = (changes_s < 0) & (after_s >= -changes_s)
    shifts_s = np.zeros_like(time_s)
    shifts_s[at + 1] = np.where(was_set_back, 0, np.maximum(after_s, 0)) - changes_s
    return np.maximum.accumulate(time_s + np.cumsum(shifts_s))


def run_forwards(
    time_s: np.ndarray, rows: np.ndarray, header: str, backwards: str, where: str
) -> tuple[np.ndarray, np.ndarray]:
    """Mend the time as `backwards`, the value of `log.backwards`, asks. Return it, and mark the rows to keep."""
    falls = np.diff(time_s) < 0
    if not falls.any():
        return time_s, np.ones(time_s.size, bool)
    if backwards == "restart":
        return without_restarts(time_s, falls), np.ones(time_s.size, bool)
    keep = time_s >= np.maximum.accumulate(time_s)
    if backwards == "drop":
        return time_s, keep
    if _restarts(time_s):
        advice = "If the clock restarts there, set log.backwards=restart"
        if keep[-1]:
            advice += f"; if {np.sum(~keep):,} rows are repeated, log.backwards=drop"
    else:
        advice = f"Set log.backwards=drop to leave out the {np.sum(~keep):,} rows that lie in the past"
    if falls.mean() > _SHUFFLED_SHARE and np.unique(time_s).size == time_s.size:
        advice += ". If the rows are only out of order, set log.backwards=sort"
    first = int(falls.argmax())
    raise RunsBackwards(
        f"{where}, row {rows[first + 1]}: time in {header} runs backwards, from {time_s[first]:.10g} to "
        f"{time_s[first + 1]:.10g} s ({falls.sum()} such places). {advice}."
    )


def _restarts(time_s: np.ndarray) -> bool:
    """Whether the clock mostly continues from where it fell to. After a stray row, it leaps back to where it was."""
    at = np.flatnonzero(np.diff(time_s[:-1]) < 0)
    before_s, fallen_s, next_s = time_s[at], time_s[at + 1], time_s[at + 2]
    leaps_back = (next_s >= before_s) & (next_s - before_s < before_s - fallen_s)
    return not at.size or bool(leaps_back.mean() < 0.5)
