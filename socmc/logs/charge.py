"""Gaps in a log, and the charge that its current and its counters show."""

import numpy as np

from socmc.logs.records import Records

_GAP_RATIO = 10
_TOLERANCE = 0.1  # The share of the throughput by which a counter may depart from the current.


def find_gaps(time_s: np.ndarray, gap_s: float | None) -> np.ndarray:
    """Mark the intervals longer than `gap_s`, or than ten times the usual interval both before and after them."""
    from scipy.ndimage import median_filter

    intervals = np.diff(time_s)
    if gap_s is not None:
        return intervals > gap_s
    moving = intervals > 0
    lengths = intervals[moving]
    usual = median_filter(np.pad(lengths, 5), 5)
    around = np.maximum(usual[2:-8], usual[8:-2])
    gaps = np.zeros(intervals.size, bool)
    gaps[moving] = (lengths > _GAP_RATIO * around) & (around > 0)
    return gaps


def integrate(time_s: np.ndarray, current_a: np.ndarray) -> np.ndarray:
    """Return the discharge in each interval, in Ah, by the trapezoid rule."""
    return np.diff(time_s) * (current_a[1:] + current_a[:-1]) / 7200


def count(records: Records, current_a: np.ndarray, gaps: np.ndarray) -> np.ndarray | None:
    """Return the discharge in each interval by the cycler's counter, or None if it does not follow the current.

    A single counter may be signed either way or count up in both directions; the reading nearest the current wins.
    """
    values = records.values
    integral = integrate(values["time"], current_a)
    if "charged" in values:
        readings = [_rises(values["discharged"]) - _rises(values["charged"])]
    else:
        counter = values["counter"]
        change = np.diff(counter)
        reach = 2 * np.diff(values["time"]) / 3600 * np.maximum(np.abs(current_a[1:]), np.abs(current_a[:-1]))
        near_zero = np.abs(counter[1:]) <= np.minimum(reach + 1e-6, 0.5 * np.abs(counter[:-1]))
        change = np.where(near_zero & (np.abs(change) > reach), counter[1:], change)
        direction = np.where(integral != 0, np.sign(integral), -np.sign(np.diff(values["voltage"])))
        readings = [-change, change, direction * _rises(np.abs(counter))]
    errors = [np.abs(np.cumsum((reading - integral)[~gaps])).max(initial=0) for reading in readings]
    # The moment at which the current changed between two rows is unknown.
    slack = np.abs(np.diff(current_a) * np.diff(values["time"]))[~gaps].max(initial=0) / 7200
    allowed = _TOLERANCE * np.abs(integral[~gaps]).sum() + slack + 1e-9
    return readings[int(np.argmin(errors))] if min(errors) <= allowed else None


def _rises(counter: np.ndarray) -> np.ndarray:
    """Return the increments of a counter that only counts up, and may restart from zero."""
    size = np.abs(counter)
    change = np.diff(size)
    return np.where(change < -0.01 * size[:-1], size[1:], change)
