"""Telling a temperature sensor that is dead, throughout or for a while."""

import numpy as np

_POSSIBLE_C = (-70.0, 120.0)
"""Open and shorted probes read beyond these, as -127 or 999."""
_JUMP_C, _RATE_C_PER_S = 15.0, 1.0
"""No cell changes by that much between rows, at more than this rate."""
_KELVIN = (220.0, 370.0)
"""A probe that reads in here without a unit is not on a cell in °C."""


def _impossible(degrees: np.ndarray) -> np.ndarray:
    return (degrees < _POSSIBLE_C[0]) | (degrees > _POSSIBLE_C[1])


def is_kelvin(readings: np.ndarray) -> bool:
    known = readings[np.isfinite(readings)]
    return bool(known.size) and _KELVIN[0] < np.median(known) < _KELVIN[1] and bool(np.ptp(known))


def is_dead(degrees: np.ndarray) -> bool:
    """Whether it has nothing but impossible readings and exact zeros."""
    return not degrees[np.isfinite(degrees) & ~_impossible(degrees)].any()


def dead_rows(time_s: np.ndarray, degrees: np.ndarray) -> np.ndarray:
    dead = _impossible(degrees)
    if not dead.all():
        dead[~dead] = _cut_off_by_jumps(time_s[~dead], degrees[~dead])
    return dead


def _cut_off_by_jumps(time_s: np.ndarray, degrees: np.ndarray) -> np.ndarray:
    """Where the reading jumps as no cell can, the stretches that are far from the largest live one."""
    change = abs(np.diff(degrees))
    jumps = (change > _JUMP_C) & (change > _RATE_C_PER_S * np.diff(time_s))
    if not jumps.any():
        return np.zeros(len(degrees), bool)
    stretches = np.split(degrees, np.flatnonzero(jumps) + 1)
    live = max(stretches, key=lambda stretch: (np.ptp(stretch) > 0, stretch.any(), len(stretch)))
    low, high = live.min() - _JUMP_C, live.max() + _JUMP_C
    return np.concatenate([np.full(len(part), not low < np.median(part) < high) for part in stretches])
