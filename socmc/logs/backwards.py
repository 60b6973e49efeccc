"""Clocks that run backwards: one that restarts at each step, and rows that lie in the past."""

import numpy as np

from socmc.errors import InputError

_MOST_STEPS = 0.5
"""If the clock falls back at over this share of the changes of step, and nowhere else, it is the step's time."""


def is_step_time(time_s: np.ndarray, new_step: np.ndarray | None) -> bool:
    """`new_step` marks the intervals in which the step changes."""
    back = np.diff(time_s) < 0
    if new_step is None or not back.any() or (back & ~new_step).any():
        return False
    return bool(back.sum() > _MOST_STEPS * new_step.sum()) and _restarts(time_s)


def _restarts(time_s: np.ndarray) -> bool:
    """Whether the clock goes on from where it fell to. A stray row is followed by a leap back to where it was."""
    back = np.flatnonzero(np.diff(time_s[:-1]) < 0)
    returns = (time_s[back + 2] >= time_s[back]) & (time_s[back + 2] - time_s[back] < time_s[back] - time_s[back + 1])
    return not back.size or bool(returns.mean() < 0.5)


def restarted(time_s: np.ndarray, at: np.ndarray) -> np.ndarray:
    """The clock, run on through the intervals that `at` marks."""
    steps, places = np.diff(time_s), np.flatnonzero(at)
    # A restarted clock has run since zero, unless it was merely set back.
    was_set_back = (steps[places] < 0) & (time_s[places + 1] >= -steps[places])
    shift = np.zeros_like(time_s)
    shift[places + 1] = np.where(was_set_back, 0, np.maximum(time_s[places + 1], 0)) - steps[places]
    return np.maximum.accumulate(time_s + np.cumsum(shift))


class RunsBackwards(InputError):
    """Another column may hold a clock that does not."""


def run_forwards(
    time_s: np.ndarray, rows: np.ndarray, name: str, how: str, where: str
) -> tuple[np.ndarray, np.ndarray]:
    """The clock as `how`, the value of `log.backwards`, mends it; and which rows to keep."""
    back = np.diff(time_s) < 0
    if not back.any():
        return time_s, np.ones(time_s.size, bool)
    if how == "restart":
        return restarted(time_s, back), np.ones(time_s.size, bool)
    kept = time_s >= np.maximum.accumulate(time_s)
    if how == "drop":
        return time_s, kept
    first = int(back.argmax())
    advice = f"Set log.backwards=drop to leave out the {np.sum(~kept):,} rows that lie in the past"
    if _restarts(time_s):
        advice = "If the clock restarts there, set log.backwards=restart"
        advice += f"; if {np.sum(~kept):,} rows are repeated, log.backwards=drop" * bool(kept[-1])
    raise RunsBackwards(
        f"{where}, row {rows[first + 1]}: time in {name} runs backwards, from {time_s[first]:.10g} to "
        f"{time_s[first + 1]:.10g} s ({back.sum()} such places). {advice}."
    )
