"""Gaps in a log, and the charge that its current shows."""

import numpy as np

_GAP_RATIO = 10
_SWING, _LEAST_SWING = 0.65, 0.12
"""As shares of the log's range of voltage, and of its highest. A cell that rests after its cut-off recovers less."""
_AGAINST, _ALONG, _SETTLED_S = 0.005, 0.03, 600
"""As shares of the voltage. It relaxes one way only, and after so many seconds of rest has little left to go."""
REST = 0.005
"""A current below this share of the peak counts as rest."""


def find_gaps(time_s: np.ndarray, gap_s: float | None) -> np.ndarray:
    """Mark the intervals longer than `gap_s`, or than ten times the usual interval both before and after them."""
    from scipy.ndimage import median_filter

    intervals = np.diff(time_s)
    if gap_s is not None:
        return intervals > gap_s
    moving = intervals > 0
    lengths = intervals[moving]
    gaps = np.zeros(intervals.size, bool)
    if lengths.max() > _GAP_RATIO * lengths.min():
        usual = median_filter(np.pad(lengths, 5, mode="reflect"), 5)
        around = np.maximum(usual[2:-8], usual[8:-2])
        gaps[moving] = lengths > _GAP_RATIO * around
    return gaps


def integrate(time_s: np.ndarray, current_a: np.ndarray, edges: np.ndarray | None = None) -> np.ndarray:
    """Return the discharge in each interval, in Ah.

    The current steps after the share `edges` of an interval, and where that is NaN it is a ramp.
    """
    moved = np.diff(time_s) * (current_a[1:] + current_a[:-1]) / 7200
    if edges is not None:
        at = np.flatnonzero(np.isfinite(edges))
        mean_a = edges[at] * current_a[at] + (1 - edges[at]) * current_a[at + 1]
        moved[at] = (time_s[at + 1] - time_s[at]) * mean_a / 3600
    return moved


def unlogged_recharges(voltage_v: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """Mark the gaps across which the voltage goes from the bottom of its range to the top."""
    recharged, at = np.zeros(gaps.size, bool), np.flatnonzero(gaps)
    if at.size:
        least_v = max(_SWING * np.ptp(voltage_v), _LEAST_SWING * abs(voltage_v).max())
        recharged[at] = voltage_v[at + 1] - voltage_v[at] > least_v
    return recharged


def unlogged_loads(time_s: np.ndarray, voltage_v: np.ndarray, current_a: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """Mark the gaps, between two rows at rest, across which the voltage moves as no relaxation would."""
    marked, loaded = np.zeros(gaps.size, bool), abs(current_a) > REST * abs(current_a).max()
    at, loads = np.flatnonzero(gaps & ~loaded[1:] & ~loaded[:-1]), np.flatnonzero(loaded)
    if at.size and loads.size:
        last = loads[np.maximum(np.searchsorted(loads, at) - 1, 0)]
        change = (voltage_v[at + 1] - voltage_v[at]) / abs(voltage_v).max()
        against = (last < at) & (change * np.sign(current_a[last]) < -_AGAINST)
        marked[at] = against | ((time_s[at] - time_s[last] > _SETTLED_S) & (abs(change) > _ALONG))
    return marked
