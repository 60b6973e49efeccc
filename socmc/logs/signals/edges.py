"""Finding the moment, between two rows, at which the current jumped.

An edge is the share of an interval for which the earlier current lasted. Where the edge is NaN, the current is taken
to ramp across the interval. A ramp is right on average only if the rows are evenly spaced. Next to a rest that is
logged slowly, it would add half an interval of load at every step.
"""

from typing import NamedTuple

import numpy as np

from socmc.logs.records import Records
from socmc.logs.signals.current import is_resting, jumps

_ISOLATED_RATIO = 4
"""A step of a test program is this many times as large as a change next to it. In a drive cycle they are all alike."""
_NEW_RATE_RATIO = 1.9
"""If one interval is at least this many times another, the logger has changed its sampling rate."""
_JITTER_RATIO = 1.5
"""If one interval is at most this many times another, the difference is only jitter."""
_LEAST_KNOWN, _LEAST_AGREEING = 0.2, 0.9
"""The file's usual edge is used for all its steps if this share of the edges is known, and this share of them agree."""


class NearbyIntervals(NamedTuple):
    """The lengths of some intervals, and of the nearest interval before and after each that has any length."""

    own_s: np.ndarray
    before_s: np.ndarray
    after_s: np.ndarray

    @property
    def are_uneven(self) -> np.ndarray:
        lengths_s = np.array(self)
        return lengths_s.max(axis=0) >= _NEW_RATE_RATIO * lengths_s.min(axis=0)


def nearby_intervals(time_s: np.ndarray, at: np.ndarray) -> NearbyIntervals:
    """At the two ends of the log, an interval's own length is used for its missing neighbour."""
    start_s, end_s = time_s[at], time_s[at + 1]
    earlier_s = time_s[np.maximum(np.searchsorted(time_s, start_s, side="left") - 1, 0)]
    later_s = time_s[np.minimum(np.searchsorted(time_s, end_s, side="right"), len(time_s) - 1)]
    own_s = end_s - start_s
    before_s = np.where(earlier_s < start_s, start_s - earlier_s, own_s)
    after_s = np.where(later_s > end_s, later_s - end_s, own_s)
    return NearbyIntervals(own_s, before_s, after_s)


def place_edges(records: Records, current_a: np.ndarray, gaps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the edge of each interval; and the gaps, without those that prove to be only a slowly logged step.

    An edge comes from the step time, or else from a change of the sampling rate, or else from the file's other edges.
    """
    time_s, step_changes = records.values["time"], records.step_changes
    edges, gaps = records.edges.copy(), gaps.copy()

    # Find the jumps that are steps of a test program. The others stay ramps.
    at = jumps(time_s, current_a)
    is_new_step = np.zeros(at.size, bool) if step_changes is None else step_changes[at]
    resting = is_resting(current_a)
    is_beside_rest = resting[at] | resting[at + 1]
    is_step = is_new_step | _is_isolated(current_a, at) | (is_beside_rest & gaps[at])
    at, is_new_step, is_beside_rest = at[is_step], is_new_step[is_step], is_beside_rest[is_step]

    # The side that is logged faster cannot have lasted longer than its own period, or it would have had another row.
    own_s, before_s, after_s = nearby_intervals(time_s, at)
    fine_s, coarse_s = np.minimum(before_s, after_s), np.maximum(before_s, after_s)
    rate_changes = (coarse_s >= _NEW_RATE_RATIO * fine_s) & (own_s <= _JITTER_RATIO * coarse_s)
    has_coarse_length = own_s > _JITTER_RATIO * fine_s
    by_rate = np.where(has_coarse_length == (before_s > after_s), 1.0, 0.0)
    placed = np.where(np.isfinite(edges[at]), edges[at], np.where(rate_changes, by_rate, np.nan))
    gaps[at[rate_changes]] = False

    # Guess the other edges. A gap next to a rest is taken to be part of that rest.
    known = placed[np.isfinite(placed)]
    usual = 1.0 if known.size and np.mean(known) > 0.5 else 0.0  # Cyclers log a row at the end of each step.
    is_consistent = (
        known.size >= max(_LEAST_KNOWN * at.size, 2) and np.mean(abs(known - usual) < 0.1) >= _LEAST_AGREEING
    )
    in_gap = gaps[at] | (own_s > _JITTER_RATIO * coarse_s)
    guess = np.where(is_new_step | is_consistent, usual, np.nan)
    guess = np.where(in_gap & ~is_new_step, np.nan, guess)
    guess = np.where(in_gap & is_beside_rest, np.where(resting[at], 1.0, 0.0), guess)
    edges[at] = np.where(np.isfinite(placed), placed, guess)
    return edges, gaps


def _is_isolated(current_a: np.ndarray, at: np.ndarray) -> np.ndarray:
    """Mark the jumps that are much larger than the change just before them, or than the change just after them."""
    last = len(current_a) - 1
    before_a, after_a = current_a[np.maximum(at - 1, 0)], current_a[np.minimum(at + 2, last)]
    beside_a = np.minimum(abs(current_a[at] - before_a), abs(after_a - current_a[at + 1]))
    return abs(current_a[at + 1] - current_a[at]) > _ISOLATED_RATIO * beside_a
