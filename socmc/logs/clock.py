"""Time columns: numbers, h:mm:ss durations and date-times."""

import re
import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from socmc.errors import InputError
from socmc.logs.cells import is_text, matches, to_numbers
from socmc.logs.columns import Column
from socmc.logs.source import LogSource
from socmc.logs.stamps import UNIX_S, as_dates

ASSUMED_SECONDS = "s (assumed)"
_WEEK_S = 7 * 86400
_DURATION = r"^(?:(?P<d>\d+)(?: ?d(?:ays?)?,? *|[ .:-]))?(?P<h>\d+):(?P<m>\d\d?):(?P<s>\d+(?:[.,]\d*)?)$"
_TWO_FIELDS = r"^(?P<m>\d+):(?P<s>\d\d(?:[.,]\d*)?)$"
_DATE_TIME = (
    r"(?i)^(?:(?P<date>.*\w[-/. ]\w+[-/., ]+\d+),?[ T_]+)?(?P<h>\d\d?):(?P<m>\d\d)(?::(?P<s>\d\d(?:[.,]\d*)?))?"
    r"\s*(?P<half>[ap]m)?\s*(?:Z|UTC|(?P<zh>[+-]\d\d):?(?P<zm>\d\d)?)?$"
)


class Clock(NamedTuple):
    seconds: np.ndarray
    """NaN where a cell holds no time."""
    notation: str
    origin_s: float | None = None
    """For dates, which count from the first row: where that lies on a scale that the log's other files share."""
    day_first_s: float = 0.0
    """What to add to that if the day comes first, where this file alone cannot tell."""


def to_seconds(cells: pa.Array, column: Column, comma: bool, source: LogSource, where: str) -> Clock:
    if pa.types.is_timestamp(cells.type):
        times = cells.to_pandas()
        origin = times.min()
        seconds = (times - origin).dt.total_seconds().to_numpy(copy=True)
        return Clock(seconds, "date-time", None if pd.isna(origin) else origin.timestamp())
    if pa.types.is_duration(cells.type):
        return Clock(cells.to_pandas().dt.total_seconds().to_numpy(copy=True), "duration")
    sample = cells[:: max(1, len(cells) // 200)]
    if is_text(cells) and 2 * matches(sample, r"\d:\d").sum() > matches(sample, r"\d").sum():
        return _with_colons(cells, sample, column, source, where)
    numbers = to_numbers(cells, comma)
    if column.unit is not None:
        return Clock(numbers * column.scale, column.unit)
    if dates := as_dates(numbers, column.header):
        origin = dates[0][np.isfinite(dates[0])][0]
        return Clock(np.round(dates[0] - origin, 6), dates[1], origin)
    says_date = re.search("(?i)date", column.header) and not np.nanmin(numbers, initial=np.inf) > UNIX_S[0]
    if says_date or re.search("(?i)h:m", column.header) or np.any(numbers > 1e11):
        raise InputError(
            f"{where}: the numbers in {column} may not be seconds. Set log.time_unit (s, ms, us, ns; d for "
            "spreadsheet or MATLAB dates), or choose another log.time_column."
        )
    return Clock(numbers, ASSUMED_SECONDS)


def _with_colons(cells: pa.Array, sample: pa.Array, column: Column, source: LogSource, where: str) -> Clock:
    if matches(sample, _DURATION).any():
        return Clock(_sum(pc.extract_regex(cells, _DURATION), d=86400, h=3600, m=60, s=1), "h:mm:ss")
    if not matches(sample, _TWO_FIELDS).any():
        return _date_times(cells, column, source, where)
    if column.unit not in ("s", "min") and not matches(sample, "[.,]").any():
        raise InputError(f"{where}: times in {column} could be m:ss or h:mm. Set log.time_unit=s or log.time_unit=min.")
    seconds = _sum(pc.extract_regex(cells, _TWO_FIELDS), m=60, s=1)
    return Clock(seconds * 60, "h:mm") if source.time_unit == "min" else Clock(seconds, "m:ss")


def _sum(parts: pa.StructArray, **weights: float) -> np.ndarray:
    total = np.where(parts.is_valid().to_numpy(zero_copy_only=False), 0.0, np.nan)
    for name, weight in weights.items():
        text = pc.replace_substring(pc.struct_field(parts, name), ",", ".")
        total += weight * np.nan_to_num(to_numbers(pc.if_else(pc.equal(text, ""), None, text), False))
    return total


def _date_times(cells: pa.Array, column: Column, source: LogSource, where: str) -> Clock:
    parts = pc.extract_regex(cells, _DATE_TIME)
    hours, half = _sum(parts, h=1), pc.struct_field(parts, "half").fill_null("")
    hours = np.where(matches(half, "."), hours % 12 + 12 * matches(half, "(?i)p"), hours)
    west = matches(pc.struct_field(parts, "zh").fill_null(""), "-")
    of_day = 3600 * hours + _sum(parts, m=60, s=1, zh=-3600) - np.where(west, -1, 1) * _sum(parts, zm=60)
    dates = pc.struct_field(parts, "date").fill_null("").dictionary_encode()
    readings = []
    for order in ("month_first", "day_first") if source.date_order == "auto" else (source.date_order,):
        days = np.array([_day(date, order == "day_first") for date in dates.dictionary.to_pylist()])
        days = days[dates.indices.to_numpy()]
        if not (known := np.flatnonzero(np.isfinite(days + of_day))).size:
            return Clock(days + of_day, "date-time")
        first_day, first_s = days[known[0]], of_day[known[0]]
        seconds = (days - first_day) * 86400 + (of_day - first_s)
        readings.append(Clock(seconds, f"date-time, {order.replace('_', ' ')}", 86400 * first_day + first_s))
    if np.array_equal(readings[0].seconds, readings[-1].seconds, equal_nan=True):
        swap_s = (readings[-1].origin_s or 0) - (readings[0].origin_s or 0)
        return readings[0]._replace(notation="date-time", day_first_s=swap_s)
    # Swapping day and month turns a midnight into a jump of a month.
    steps_s = [np.diff(each.seconds[np.isfinite(each.seconds)]) for each in readings]
    unbroken = [each for each, steps in zip(readings, steps_s) if abs(steps).max() < _WEEK_S]
    unbroken = unbroken or [each for each, steps in zip(readings, steps_s) if steps.min() > -_WEEK_S]
    if len(unbroken) != 1:
        raise InputError(
            f"{where}: the dates in {column} read differently with the day or the month first. "
            "Set log.date_order=day_first or log.date_order=month_first."
        )
    return unbroken[0]


def _day(date: str, day_first: bool) -> float:
    if not date:
        return 0.0
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # pandas warns when a date allows only the other order.
        stamp = pd.to_datetime(date, dayfirst=day_first and not re.match(r"\d{4}", date), errors="coerce")
    return np.nan if pd.isna(stamp) else stamp.toordinal()
