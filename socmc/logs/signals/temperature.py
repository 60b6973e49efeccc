"""Recognising a temperature in kelvin, and a sensor that is dead throughout a log or for part of it."""

import numpy as np

from socmc.logs.log import DEAD_SENSOR
from socmc.logs.records import Records

_LOWEST_C, _HIGHEST_C = -70.0, 120.0
"""An open or shorted probe reads beyond these, for example -127 or 999."""
_JUMP_C, _RATE_C_PER_S = 15.0, 1.0
"""Between two rows, no cell's temperature changes both by more than the first and faster than the second."""
_PLACEHOLDERS_C, _PLACEHOLDER_WITHIN_S = (0.0, -40.0), 1800.0
"""A logger without a reading writes one of these. A jump to just that value is false if it comes within this time."""
_LOWEST_K, _HIGHEST_K = 220.0, 370.0
"""Readings in this range that have no unit cannot be a cell's temperature in °C."""


def live_temperature_c(records: Records, is_named: bool) -> np.ndarray | None:
    """Return the temperature, with NaN where the sensor is dead. Return None if it is absent or always dead.

    A column of zeros counts as dead, unless the user has named it. The findings are added to `records.understood`.
    """
    degrees, understood = records.values.get("temperature"), records.understood
    if degrees is None:
        return None
    if records.columns["temperature"].unit is None and is_kelvin(degrees):
        degrees = degrees - 273.15
        understood["Temperature"] = f"{records.columns['temperature']} in K, by its size"
    dead = _dead_rows(records.values["time"], degrees)
    if dead.all() or (is_dead(degrees) and not is_named):
        understood["Temperature"] += ": dead, ignored"
        understood[DEAD_SENSOR] = (
            f"the temperature sensor is dead: it reads {degrees[0]:g} °C throughout, and is ignored."
        )
        return None
    if dead.any():
        first = int(dead.argmax())
        rows = f"row {records.rows[first]}"
        if dead.sum() > 1:
            rows = f"{dead.sum():,} rows, from {rows}"
        understood[DEAD_SENSOR] = (
            f"the temperature sensor is dead in {rows}, where it reads {degrees[first]:g} °C; ignored."
        )
        degrees = np.where(dead, np.nan, degrees)
    return degrees


def is_kelvin(readings: np.ndarray) -> bool:
    """Whether the readings are in the range of kelvin, and vary as those of a live sensor do."""
    known = readings[np.isfinite(readings)]
    return bool(known.size) and _LOWEST_K < np.median(known) < _HIGHEST_K and bool(np.ptp(known))


def is_dead(degrees: np.ndarray) -> bool:
    """Whether every reading is impossible or exactly zero."""
    return not degrees[np.isfinite(degrees) & ~_is_impossible(degrees)].any()


def _is_impossible(degrees: np.ndarray) -> np.ndarray:
    return (degrees < _LOWEST_C) | (degrees > _HIGHEST_C)


def _dead_rows(time_s: np.ndarray, degrees: np.ndarray) -> np.ndarray:
    dead = _is_impossible(degrees)
    if not dead.all():
        dead[~dead] = _dead_between_jumps(time_s[~dead], degrees[~dead])
    return dead


def _dead_between_jumps(time_s: np.ndarray, degrees: np.ndarray) -> np.ndarray:
    """Split the readings at impossible jumps, and mark the stretches that are far from the longest live one."""
    change = abs(np.diff(degrees))
    intervals_s = np.diff(time_s)
    jumps = (change > _JUMP_C) & (change > _RATE_C_PER_S * intervals_s)
    is_placeholder = np.isin(degrees, _PLACEHOLDERS_C)
    jumps |= (is_placeholder[1:] != is_placeholder[:-1]) & (change > _JUMP_C) & (intervals_s < _PLACEHOLDER_WITHIN_S)
    if not jumps.any():
        return np.zeros(len(degrees), bool)
    stretches = np.split(degrees, np.flatnonzero(jumps) + 1)
    # A stretch that varies is preferred to a constant one, and a constant one to a stretch of zeros.
    live = max(stretches, key=lambda stretch: (np.ptp(stretch) > 0, stretch.any(), len(stretch)))
    low, high = live.min() - _JUMP_C, live.max() + _JUMP_C
    return np.concatenate([np.full(len(stretch), not low < np.median(stretch) < high) for stretch in stretches])
