"""How the voltage follows the charge over minutes and hours, apart from its response to each step of the current."""

from typing import NamedTuple

import numpy as np

_BLOCKS = 12
"""This many blocks of rows span the battery's range of charge."""
_FEWEST_BLOCK_ROWS = 10
"""In the mean of this many rows, a voltage that is a few rows late hardly matters."""
_STEADY_SHARE = 0.75
"""Only this share of the changes is used. In the others the load changes most, which hides the trend."""


class Trend(NamedTuple):
    """The changes of the means, from each block of rows to the next. They are empty if there are too few blocks."""

    charge_ah: np.ndarray
    """It has the sign of the current that was given."""
    voltage_v: np.ndarray


def trend_of(time_s: np.ndarray, current_a: np.ndarray, voltage_v: np.ndarray, gaps: np.ndarray) -> Trend:
    """Each block moves the same charge. No charge is taken to move in a gap."""
    moved_ah = np.where(gaps, 0, np.diff(time_s) * (current_a[1:] + current_a[:-1]) / 7200)
    charge_ah, throughput_ah = np.r_[0, np.cumsum(moved_ah)], np.r_[0, np.cumsum(np.abs(moved_ah))]
    # In a long log, an offset of the current can make the range of charge many times the capacity.
    block_ah = min(np.ptp(charge_ah), _charge_of_a_sweep(charge_ah, voltage_v)) / _BLOCKS
    block_ah = max(block_ah, throughput_ah[-1] * _FEWEST_BLOCK_ROWS / len(time_s))
    blocks = (throughput_ah / (block_ah or 1.0)).astype(int)
    counts = np.bincount(blocks)
    filled = counts > 0
    if filled.sum() < _BLOCKS / 2:
        return Trend(np.zeros(0), np.zeros(0))
    dq, di, dv = (
        np.diff(np.bincount(blocks, each)[filled] / counts[filled]) for each in (charge_ah, current_a, voltage_v)
    )
    is_steady = np.abs(di) <= np.quantile(np.abs(di), _STEADY_SHARE)
    return Trend(dq[is_steady], dv[is_steady])


def _charge_of_a_sweep(charge: np.ndarray, voltage: np.ndarray) -> float:
    """The usual charge between a low and the next high of the voltage, or the reverse. It is infinite without any."""
    low_v, high_v = np.quantile(voltage[:: max(len(voltage) // 10_000, 1)], [0.1, 0.9])
    extremes = np.flatnonzero((voltage <= low_v) | (voltage >= high_v))
    turns = extremes[1:][np.diff(voltage[extremes] >= high_v)]
    sweeps = np.abs(np.diff(charge[turns]))
    return float(np.average(sweeps, weights=sweeps)) if sweeps.any() else np.inf
