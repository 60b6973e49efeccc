"""Finding the gaps in a log, and those of them in which the voltage shows that a current flowed."""

import numpy as np

from socmc.logs.signals.current import is_resting
from socmc.logs.signals.response import series_resistance
from socmc.logs.signals.trend import trend_of

_GAP_RATIO = 10
_RECHARGE_SHARE_OF_RANGE, _RECHARGE_SHARE_OF_PEAK = 0.65, 0.12
"""A recharge raises the voltage by more than these shares of the log's range of voltage, and of its highest voltage.

A cell that only rests after its cut-off recovers less.
"""
_AGAINST_RELAXATION = 0.005
"""The voltage relaxes in one direction only. If it moves the other way by this share, a current has flowed."""
_SETTLED_S, _AFTER_SETTLING = 600, 0.03
"""After a rest of this many seconds, the voltage relaxes by less than this further share."""
_SHORTEST_PARKED_S = 900.0
"""A shorter gap is more often a loss of the connection than a stop."""
_LEAST_EXPECTED_SHARE, _PARKED_SHARE = 0.005, 0.3
"""A load would have moved the voltage by the first share of itself at least. It moved by under the second of that."""
_FEWEST_PARKED = 3
_LEAST_SLOPE_SHARE, _LONGEST_DISCHARGE_H = 0.02, 10.0
"""A load of the log's usual size moves any battery's voltage by this share within this time."""


def find_gaps(time_s: np.ndarray, gap_s: float | None) -> np.ndarray:
    """Mark the intervals longer than `gap_s`, or than ten times the usual interval both before and after them."""
    from scipy.ndimage import median_filter  # Slow to import.

    intervals_s = np.diff(time_s)
    if gap_s is not None:
        return intervals_s > gap_s
    has_length = intervals_s > 0
    lengths_s = intervals_s[has_length]
    gaps = np.zeros(intervals_s.size, bool)
    if lengths_s.max() > _GAP_RATIO * lengths_s.min():
        medians_s = median_filter(np.pad(lengths_s, 5, mode="reflect"), 5)
        usual_before_s, usual_after_s = medians_s[2:-8], medians_s[8:-2]
        gaps[has_length] = lengths_s > _GAP_RATIO * np.maximum(usual_before_s, usual_after_s)
    return gaps


def unlogged_recharges(voltage_v: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """Mark the gaps across which the voltage goes from the bottom of its range to the top."""
    recharged = np.zeros(gaps.size, bool)
    at = np.flatnonzero(gaps)
    if at.size:
        least_v = max(_RECHARGE_SHARE_OF_RANGE * np.ptp(voltage_v), _RECHARGE_SHARE_OF_PEAK * abs(voltage_v).max())
        recharged[at] = voltage_v[at + 1] - voltage_v[at] > least_v
    return recharged


def unlogged_loads(time_s: np.ndarray, voltage_v: np.ndarray, current_a: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """Mark the gaps between two rows at rest across which the voltage changes more than relaxation can explain."""
    marked = np.zeros(gaps.size, bool)
    resting = is_resting(current_a)
    at = np.flatnonzero(gaps & resting[1:] & resting[:-1])
    loaded_rows = np.flatnonzero(~resting)
    if at.size and loaded_rows.size:
        last_load = loaded_rows[np.maximum(np.searchsorted(loaded_rows, at) - 1, 0)]
        change = (voltage_v[at + 1] - voltage_v[at]) / abs(voltage_v).max()
        goes_the_wrong_way = (last_load < at) & (change * np.sign(current_a[last_load]) < -_AGAINST_RELAXATION)
        goes_too_far = (time_s[at] - time_s[last_load] > _SETTLED_S) & (abs(change) > _AFTER_SETTLING)
        marked[at] = goes_the_wrong_way | goes_too_far
    return marked


def parked_gaps(
    time_s: np.ndarray, voltage_v: np.ndarray, current_a: np.ndarray, moved_ah: np.ndarray, gaps: np.ndarray
) -> np.ndarray:
    """Mark the gaps in which the load on their two sides cannot have gone on, because the voltage has not followed.

    `moved_ah` is the discharge in each interval if it did go on.
    """
    marked = np.zeros(gaps.size, bool)
    at = np.flatnonzero(gaps & (np.diff(time_s) > _SHORTEST_PARKED_S) & (moved_ah != 0))
    if not at.size:
        return marked
    rested_v = voltage_v + series_resistance(voltage_v, current_a) * current_a
    usual_v = abs(np.median(voltage_v))
    least_slope = _LEAST_SLOPE_SHARE * usual_v / (_LONGEST_DISCHARGE_H * abs(current_a).mean())
    dq, dv = trend_of(time_s, current_a, rested_v, gaps)
    is_usable = abs(dq) > np.median(abs(dq)) / 2 if dq.size else np.zeros(0, bool)
    slope = max(np.median(-dv[is_usable] / dq[is_usable]) if is_usable.any() else 0.0, least_slope)
    expected_v = slope * abs(moved_ah[at])
    followed_v = np.sign(moved_ah[at]) * (rested_v[at] - rested_v[at + 1])
    is_telling = expected_v > _LEAST_EXPECTED_SHARE * usual_v
    is_parked = is_telling & (followed_v < _PARKED_SHARE * expected_v)
    # If the logger has mostly slept while the battery was idle, it did so too where the voltage cannot tell.
    sleeps_when_idle = is_parked.sum() >= max(_FEWEST_PARKED, is_telling.sum() / 2)
    marked[at] = is_parked | (sleeps_when_idle & ~is_telling)
    return marked
