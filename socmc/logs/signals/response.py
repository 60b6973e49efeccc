"""How a log's voltage answers its current, and where it shows that the current was not logged."""

import numpy as np

from socmc.logs.log import Log

_STUCK_STEPS, _STEP_V, _NOISE_PEAKS = 5, 0.01, 10.0
"""So many steps each way, each above this voltage and this many typical changes, are neither noise nor relaxation."""


def runs(mask: np.ndarray) -> np.ndarray:
    """The start and stop of each stretch of true values."""
    return np.flatnonzero(np.diff(np.r_[0, mask, 0])).reshape(-1, 2)


def large_steps(di: np.ndarray) -> np.ndarray:
    """Those over a quarter of the fifth largest, since the very largest may be wild."""
    return abs(di) > np.sort(abs(di))[-min(5, len(di))] / 4


def series_resistance(voltage_v: np.ndarray, current_a: np.ndarray) -> float:
    """The voltage's median response to the larger steps in the current; 0 if there are none."""
    dv, di = np.diff(voltage_v), np.diff(current_a)
    steps = large_steps(di) & np.isfinite(dv)
    return abs(float(np.median(dv[steps] / di[steps]))) if steps.any() else 0.0


def first_stuck_row(log: Log) -> int | None:
    """The index from which the current stands still while the voltage goes on stepping both ways."""
    steps_v = np.diff(log.voltage_v)
    least_v = max(series_resistance(log.voltage_v, log.current_a) * np.ptp(log.current_a) / 8, _STEP_V)
    least_v = max(least_v, _NOISE_PEAKS * np.median(abs(steps_v)))
    steady = runs(np.diff(log.current_a) == 0)
    for start, stop in steady[steady[:, 1] - steady[:, 0] >= 2 * _STUCK_STEPS]:
        rises, falls = ((sign * steps_v[start:stop] > least_v).sum() for sign in (1, -1))
        if min(rises, falls) >= _STUCK_STEPS:
            return int(start)
    return None
