"""Where, between two rows, the current stepped.

A ramp across the interval is right on average only if rows are evenly spaced. Beside a rest that is logged slowly, it
invents half an interval of load at every step. An edge is the share of its interval that the earlier current lasted.
"""

import numpy as np

from socmc.logs.charge import REST
from socmc.logs.records import Records

_JUMP_OF_PEAK, _JUMP_OF_OWN = 0.002, 0.2
"""A jump exceeds this share of the log's peak, which is more than noise, and this share of its larger current."""
_ALONE = 4
"""A step of a program is so many times the changes beside it. In a drive cycle, they are all alike."""
_OTHER_PACE, _SAME_PACE = 1.9, 1.5
"""Ratios of intervals: from the first on the logger has changed its pace, and up to the second it is jitter."""
_AGREEING, _TELLING = 0.9, 0.2
"""A file's habit is taken for all its steps if this share of the telling ones agree, and they are this share of all."""


def jumps(time_s: np.ndarray, current_a: np.ndarray) -> np.ndarray:
    """The indices of the intervals across which the current jumps."""
    size, change = abs(current_a), abs(np.diff(current_a))
    at = np.flatnonzero(change > _JUMP_OF_PEAK * size.max())
    return at[(change[at] > _JUMP_OF_OWN * np.maximum(size[at], size[at + 1])) & (time_s[at + 1] > time_s[at])]


def paces_s(time_s: np.ndarray, at: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The lengths of these intervals, and of the nearest before and after each that have any."""
    start, end = time_s[at], time_s[at + 1]
    earlier = time_s[np.maximum(np.searchsorted(time_s, start, side="left") - 1, 0)]
    later = time_s[np.minimum(np.searchsorted(time_s, end, side="right"), len(time_s) - 1)]
    length = end - start
    return length, np.where(earlier < start, start - earlier, length), np.where(later > end, later - end, length)


def is_uneven(length_s: np.ndarray, before_s: np.ndarray, after_s: np.ndarray) -> np.ndarray:
    lengths = np.array([length_s, before_s, after_s])
    return lengths.max(axis=0) >= _OTHER_PACE * lengths.min(axis=0)


def place_edges(records: Records, current_a: np.ndarray, gaps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The edges by the step time, else by the pace of the rows, else by the step number; NaN for a ramp.

    Also returns the gaps, less those that prove to be only a slowly logged step.
    """
    time_s, new_step = records.values["time"], records.new_step
    edges, gaps = records.edges.copy(), gaps.copy()
    at = jumps(time_s, current_a)
    stepped = np.zeros(at.size, bool) if new_step is None else new_step[at]
    resting = abs(current_a[[at, at + 1]]) <= REST * abs(current_a).max()
    is_step = stepped | _stands_alone(current_a, at) | (resting.any(axis=0) & gaps[at])
    at, stepped, resting = at[is_step], stepped[is_step], resting[:, is_step]

    length, before, after = paces_s(time_s, at)
    fine, coarse = np.minimum(before, after), np.maximum(before, after)
    telling = (coarse >= _OTHER_PACE * fine) & (length <= _SAME_PACE * coarse)
    # The side that is logged finely cannot have lasted longer than its pace, or it would have had another row.
    by_pace = np.where((length > _SAME_PACE * fine) == (before > after), 1.0, 0.0)
    placed = np.where(np.isfinite(edges[at]), edges[at], np.where(telling, by_pace, np.nan))
    gaps[at[telling]] = False

    known = placed[np.isfinite(placed)]
    habit = float(np.mean(known) > 0.5) if known.size else 0.0  # Cyclers log a row at the end of each step.
    is_sure = known.size >= max(_TELLING * at.size, 2) and np.mean(abs(known - habit) < 0.1) >= _AGREEING
    in_gap = gaps[at] | (length > _SAME_PACE * coarse)
    guess = np.where(stepped | is_sure, habit, np.nan)
    guess = np.where(in_gap & resting.any(axis=0), resting[0], np.where(in_gap & ~stepped, np.nan, guess))
    edges[at] = np.where(np.isfinite(placed), placed, guess)
    return edges, gaps


def _stands_alone(current_a: np.ndarray, at: np.ndarray) -> np.ndarray:
    last = len(current_a) - 1
    before, after = current_a[np.maximum(at - 1, 0)], current_a[np.minimum(at + 2, last)]
    beside = np.minimum(abs(current_a[at] - before), abs(after - current_a[at + 1]))
    return abs(current_a[at + 1] - current_a[at]) > _ALONE * beside
