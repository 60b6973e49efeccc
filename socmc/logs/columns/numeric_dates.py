"""Recognising dates that are written as plain numbers: Unix time, a count of days, or digits such as yymmddhhmmss."""

import re
from datetime import datetime, timedelta

import numpy as np
import pandas as pd

EARLIEST_UNIX_S, _LATEST_UNIX_S = 6e8, 4e9
"""These are in the years 1989 and 2096."""
_UNIX_UNITS = {"ms": 1e-3, "us": 1e-6, "ns": 1e-9}
_DAY_COUNTS = {"spreadsheet days": (32_000, 72_000), "MATLAB days": (726_000, 766_000)}
"""The range of each count of days over about the same years."""
_PACKED = "packed digits, ending in hhmmss"
_DAY_ZERO = {"spreadsheet days": datetime(1899, 12, 30).toordinal(), "MATLAB days": -366, _PACKED: 0}
"""For each notation of local time, Python's number of the day from which it counts."""
_SHORTEST_INTERVAL_S = 1e-3
"""No cycler logs faster than this."""
_LONGEST_INTERVAL_DAYS = 0.05
"""No cycler logs more slowly than this, which is 72 minutes."""
_SAMPLE_ROWS = 5000


def as_dates(numbers: np.ndarray, header: str) -> tuple[np.ndarray, str] | None:
    """If these numbers, which have no unit, can only be dates, return them in seconds with their notation's name."""
    known = numbers[np.isfinite(numbers)]
    sample = known[:_SAMPLE_ROWS]
    if np.sign(np.diff(sample)).sum() < 0:  # The newest row comes first.
        sample = sample[::-1]
    intervals = np.diff(sample)
    if not (intervals > 0).any():
        return None
    if _are_packed_digits(sample) and (unpacked_s := _unpack_digits(known)) is not None:
        seconds = np.full(len(numbers), np.nan)
        seconds[np.isfinite(numbers)] = unpacked_s
        return seconds, _PACKED
    first = known[0]
    for unit, scale in _UNIX_UNITS.items():
        if EARLIEST_UNIX_S < first * scale < _LATEST_UNIX_S:
            return numbers * scale, f"Unix {unit}"
    # The numbers are days only if their usual interval would make no sense in seconds, or the header names a date.
    interval = np.median(intervals[intervals > 0])
    is_whole_ms = abs(interval * 1e3 - round(interval * 1e3)) < 1e-4 and interval > _SHORTEST_INTERVAL_S / 2
    longest = _LONGEST_INTERVAL_DAYS if re.search("(?i)date|stamp", header) else _SHORTEST_INTERVAL_S
    for notation, (low, high) in _DAY_COUNTS.items():
        if low < first < high and interval < longest and not is_whole_ms:
            return np.round(numbers * 86400, 3), notation
    return None


def local_time_of(seconds: float, notation: str) -> datetime | None:
    """The date and time for one of the values of `as_dates`. It is None for Unix time, and for a time with no date."""
    if notation not in _DAY_ZERO or seconds < 86400:
        return None
    return datetime.min + timedelta(days=_DAY_ZERO[notation] - 1, seconds=seconds)


def _unpack_digits(numbers: np.ndarray) -> np.ndarray | None:
    """Return the seconds, if every number can be read as [[[yy]yy]mdd]hhmmss."""
    dates, hhmmss = np.divmod(numbers, 1e6)
    hours, mmss = np.divmod(hhmmss, 1e4)
    minutes, seconds = np.divmod(mmss, 100)
    if numbers.min() < 0 or hours.max() > 23 or minutes.max() > 59 or seconds.max() >= 60:
        return None
    distinct, places = np.unique(dates, return_inverse=True)
    days = np.zeros(1)
    if distinct.any():
        full_dates = [f"{date:.0f}" for date in distinct + _missing_year_digits(distinct)]
        stamps = pd.to_datetime(full_dates, format="%Y%m%d", errors="coerce")
        if stamps.hasnans:
            return None
        days = np.array([stamp.toordinal() for stamp in stamps], float)
    return 86400 * days[places] + 3600 * hours + 60 * minutes + seconds


def _missing_year_digits(dates: np.ndarray) -> int:
    """Return what must be added to these sorted dates to make them yyyymmdd."""
    if dates[0] > 1e7:
        return 0
    if dates[0] > 1e4:
        return 2000_00_00
    return 2024_00_00 if 229 in dates else 2023_00_00  # A leap year is taken only if 29 February occurs.


def _are_packed_digits(numbers: np.ndarray) -> bool:
    """Plain seconds may unpack by chance. So the numbers must also hold a date, or be more regular once unpacked."""
    seconds = _unpack_digits(numbers)
    if seconds is None:
        return False
    has_date, has_year = numbers[0] > 1e8, numbers[0] > 1e13
    if has_year or (has_date and np.ptp(numbers) >= 100 and len(numbers) >= 10):
        return True
    return numbers[0] >= 1e4 and _regularity(seconds) > _regularity(numbers) + 1


def _regularity(times: np.ndarray) -> int:
    """Return how often the most common interval occurs."""
    return int(np.unique(np.diff(times).round(3), return_counts=True)[1].max())
