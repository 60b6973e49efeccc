"""Checking a time whose unit is stated nowhere. Firmware often counts milliseconds or microseconds.

A battery's resistance times its capacity, over its voltage, is a time that does not depend on its size. It is a few
minutes for a lithium-ion cell, and about an hour for a coin cell. A wrong unit makes it a thousand times too long.
"""

import numpy as np

from socmc.errors import InputError
from socmc.logs.records import Records
from socmc.logs.signals.current import integrate
from socmc.logs.signals.gaps import find_gaps
from socmc.logs.signals.response import series_resistance

_LONGEST_H = 3.0
"""No battery's time is longer than this."""
_SLOWEST_ROWS_S, _LONGEST_STEADY_H = 3600.0, 2000.0
"""Rows are seldom further apart than the first, and a load seldom takes longer than the second to empty a battery."""
_SHORTEST_LOG_S = 10.0
_UNITS = {"ms": 1e-3, "us": 1e-6, "ns": 1e-9}


def smaller_time_unit(records: Records) -> tuple[str, float] | None:
    """If the time cannot be in seconds, return its unit and the seconds in one. Ask if several units would do."""
    time_s, current_a, voltage_v = (records.values[role] for role in ("time", "current", "voltage"))
    intervals_s = np.diff(time_s)
    usual_s = float(np.median(intervals_s[intervals_s > 0]))
    if not records.time_is_assumed or usual_s < 1 or not current_a.any():  # A count of ticks is a whole number.
        return None
    range_ah = np.ptp(np.r_[0, np.cumsum(np.where(find_gaps(time_s, None), 0, integrate(time_s, current_a)))])
    battery_h = series_resistance(voltage_v, current_a) * range_ah / abs(voltage_v).max()
    emptying_h = range_ah / abs(current_a).mean()

    def is_possible(scale: float) -> bool:
        is_too_slow = scale * usual_s > _SLOWEST_ROWS_S and (scale < 1 or emptying_h > _LONGEST_STEADY_H)
        return scale * battery_h < _LONGEST_H and not is_too_slow

    if is_possible(1.0):
        return None
    possible = [
        unit for unit, scale in _UNITS.items() if is_possible(scale) and scale * np.ptp(time_s) > _SHORTEST_LOG_S
    ]
    if len(possible) == 1:
        return possible[0], _UNITS[possible[0]]
    settings = " or ".join(f"log.time_unit={unit}" for unit in possible or _UNITS)
    raise InputError(
        f"{records.where}: {records.columns['time']} states no unit, and it can hardly be in seconds. The rows would "
        f"be {usual_s:.6g} s apart, and {range_ah:.3g} Ah would move. Set {settings}; or log.time_unit=s if it is so."
    )
