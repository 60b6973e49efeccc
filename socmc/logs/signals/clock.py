"""Mending a time that runs backwards, either because the clock restarts or because rows are repeated."""

import numpy as np

from socmc.errors import InputError

_RESTARTING_SHARE = 0.5
"""A clock is the step time if it falls back at more than this share of the changes of step, and nowhere else."""


class RunsBackwards(InputError):
    """The time runs backwards. Another column may hold a clock that does not."""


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
