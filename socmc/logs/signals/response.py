"""How a log's voltage responds to its current. This gives the series resistance, and reveals a stuck current."""

import numpy as np

from socmc.logs.log import Log
from socmc.logs.signals.current import stretches

_STUCK_STEPS = 5
"""The current is stuck if it stays constant while the voltage steps up this many times, and down this many times."""
_LEAST_STEP_V, _LEAST_STEP_OVER_NOISE = 0.01, 10.0
"""Each of those steps exceeds this voltage, and this many typical changes. So it is neither noise nor relaxation."""


def large_steps(changes: np.ndarray) -> np.ndarray:
    """Mark the changes above a quarter of the fifth largest. The very largest is not used, as it may be an outlier."""
    return abs(changes) > np.sort(abs(changes))[-min(5, len(changes))] / 4


def series_resistance(voltage_v: np.ndarray, current_a: np.ndarray) -> float:
    """Return the voltage's median response to the larger steps of the current, or 0 if there are none."""
    known = np.isfinite(voltage_v)
    if known.sum() < 2:
        return 0.0
    dv, di = np.diff(voltage_v[known]), np.diff(current_a[known])
    steps = large_steps(di)
    return abs(float(np.median(dv[steps] / di[steps]))) if steps.any() else 0.0


def first_stuck_row(log: Log) -> int | None:
    """Return the index from which the current stands still while the voltage keeps stepping up and down."""
    changes_v = np.diff(log.voltage_v)
    least_v = max(
        series_resistance(log.voltage_v, log.current_a) * np.ptp(log.current_a) / 8,
        _LEAST_STEP_V,
        _LEAST_STEP_OVER_NOISE * np.median(abs(changes_v)),
    )
    steady = stretches(np.diff(log.current_a) == 0)
    for start, stop in steady[steady[:, 1] - steady[:, 0] >= 2 * _STUCK_STEPS]:
        rises = np.count_nonzero(changes_v[start:stop] > least_v)
        falls = np.count_nonzero(changes_v[start:stop] < -least_v)
        if min(rises, falls) >= _STUCK_STEPS:
            return int(start)
    return None
