"""Dates that are written as plain numbers: a spreadsheet's days, Unix time, and packed digits."""

import re

import numpy as np
import pandas as pd

UNIX_S = (6e8, 4e9)
"""1989 to 2096."""
_UNIX_UNITS = {"ms": 1e-3, "us": 1e-6, "ns": 1e-9}
_DAYS = {"spreadsheet days": (32_000, 72_000), "MATLAB days": (726_000, 766_000)}
"""About the same years."""
_FASTEST_S, _SLOWEST_DAYS = 1e-3, 0.05
"""No cycler logs faster than the first, nor more slowly than the second, which is 72 minutes."""
_SAMPLE = 5000


def as_dates(numbers: np.ndarray, header: str) -> tuple[np.ndarray, str] | None:
    """Seconds and the notation's name, if these numbers without a unit can only be dates."""
    known = numbers[np.isfinite(numbers)]
    steps = np.diff(known[:_SAMPLE])
    if not (steps > 0).any():
        return None
    if (packed := _packed(known[:_SAMPLE])) is not None and _is_packed(known[:_SAMPLE], packed):
        seconds, whole = np.full(len(numbers), np.nan), _packed(known)
        if whole is not None:
            seconds[np.isfinite(numbers)] = whole
            return seconds, "packed digits, ending in hhmmss"
    first, step = known[0], np.median(steps[steps > 0])
    for unit, scale in _UNIX_UNITS.items():
        if UNIX_S[0] < first * scale < UNIX_S[1]:
            return numbers * scale, f"Unix {unit}"
    is_round = abs(step * 1e3 - round(step * 1e3)) < 1e-4 and step > _FASTEST_S / 2
    slowest = _SLOWEST_DAYS if re.search("(?i)date|stamp", header) else _FASTEST_S
    for notation, (low, high) in _DAYS.items():
        if low < first < high and step < slowest and not is_round:
            return np.round(numbers * 86400, 3), notation
    return None


def _packed(numbers: np.ndarray) -> np.ndarray | None:
    """The seconds, if every number can be read as [[[yy]yy]mdd]hhmmss."""
    dates, of_day = np.divmod(numbers, 1e6)
    hours, rest = np.divmod(of_day, 1e4)
    minutes, seconds = np.divmod(rest, 100)
    if numbers.min() < 0 or hours.max() > 23 or minutes.max() > 59 or seconds.max() >= 60:
        return None
    distinct, places = np.unique(dates, return_inverse=True)
    days = np.zeros(1)
    if distinct.any():
        # Without a year, a leap year is taken only if its extra day occurs.
        century = 0 if distinct[0] > 1e7 else 2e7 if distinct[0] > 1e4 else 2.024e7 if 229 in distinct else 2.023e7
        stamps = pd.to_datetime([f"{date + century:.0f}" for date in distinct], format="%Y%m%d", errors="coerce")
        if stamps.hasnans:
            return None
        days = np.array([stamp.toordinal() for stamp in stamps], float)
    return 86400 * days[places] + 3600 * hours + 60 * minutes + seconds


def _is_packed(numbers: np.ndarray, seconds: np.ndarray) -> bool:
    """Plain seconds can pass for packed ones by chance. Packed ones are more regular unpacked, or have a whole date."""

    def regularity(clock: np.ndarray) -> int:
        return int(np.unique(np.diff(clock).round(3), return_counts=True)[1].max())

    has_date, has_year = numbers[0] > 1e8, numbers[0] > 1e13
    if has_year or (has_date and np.ptp(numbers) >= 100 and len(numbers) >= 10):
        return True
    return numbers[0] >= 1e4 and regularity(seconds) > regularity(numbers) + 1
