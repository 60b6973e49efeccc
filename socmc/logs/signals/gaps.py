"""Finding the gaps in a log, and those of them in which the voltage shows that a current flowed."""

import numpy as np

from socmc.logs.signals.current import is_resting

_GAP_RATIO = 10
_RECHARGE_SHARE_OF_RANGE, _RECHARGE_SHARE_OF_PEAK = 0.65, 0.12
"""A recharge raises the voltage by more than these shares of the log's range of voltage, and of its highest voltage.

A cell that only rests after its cut-off recovers less.
"""
_AGAINST_RELAXATION = 0.005
"""The voltage relaxes in one direction only. If it moves the other way by this share, a current has flowed."""
_SETTLED_S, _AFTER_SETTLING = 600, 0.03
"""After a rest of this many seconds, the voltage relaxes by less than this further share."""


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
