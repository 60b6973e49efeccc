"""Time columns: numbers, h:mm:ss durations and date-times, and clocks that run backwards."""

import re
import warnings

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from socmc.errors import InputError
from socmc.logs.cells import is_text, matches, to_numbers
from socmc.logs.columns import Column
from socmc.logs.source import LogSource

_DURATION = r"^(?:(?P<d>\d+)(?: ?d(?:ays?)?,? *|[ .:-]))?(?P<h>\d+):(?P<m>\d\d?):(?P<s>\d+(?:[.,]\d*)?)$"
_TWO_FIELDS = r"^(?P<m>\d+):(?P<s>\d\d(?:[.,]\d*)?)$"
_DATE_TIME = (
    r"(?i)^(?:(?P<date>.*\w[-/. ]\w+[-/., ]+\d+),?[ T_]+)?(?P<h>\d\d?):(?P<m>\d\d)(?::(?P<s>\d\d(?:[.,]\d*)?))?"
    r"\s*(?P<half>[ap]m)?\s*(?:Z|UTC|(?P<zh>[+-]\d\d):?(?P<zm>\d\d)?)?$"
)


def to_seconds(cells: pa.Array, column: Column, comma: bool, source: LogSource, where: str) -> tuple[np.ndarray, str]:
    """Return the time in seconds, NaN where a cell holds none, and the name of its notation."""
    if pa.types.is_timestamp(cells.type) or pa.types.is_duration(cells.type):
        times = cells.to_pandas()
        is_date = pa.types.is_timestamp(cells.type)
        elapsed = times - times.min() if is_date else times
        return elapsed.dt.total_seconds().to_numpy(copy=True), "date-time" if is_date else "duration"
    sample = cells[:: max(1, len(cells) // 200)]
    if is_text(cells) and 2 * matches(sample, r"\d:\d").sum() > matches(sample, r"\d").sum():
        if matches(sample, _DURATION).any():
            parts = pc.extract_regex(cells, _DURATION)
            return _sum(parts, d=86400, h=3600, m=60, s=1), "h:mm:ss"
        if matches(sample, _TWO_FIELDS).any():
            if column.unit not in ("s", "min") and not matches(sample, "[.,]").any():
                raise InputError(
                    f"{where}: times in {column} could be m:ss or h:mm. Set log.time_unit=s or log.time_unit=min."
                )
            seconds = _sum(pc.extract_regex(cells, _TWO_FIELDS), m=60, s=1)
            return (seconds * 60, "h:mm") if source.time_unit == "min" else (seconds, "m:ss")
        return _date_times(cells, column, source, where), "date-time"
    numbers = to_numbers(cells, comma)
    if column.unit is None and (re.search("(?i)date|h:m", column.header) or np.any(numbers > 1e11)):
        raise InputError(
            f"{where}: the numbers in {column} may not be seconds. Set log.time_unit (s, ms, us, ns; d for "
            "spreadsheet or MATLAB dates), or choose another log.time_column."
        )
    return numbers * column.scale, column.unit or "s (assumed)"


def _sum(parts: pa.StructArray, **weights: float) -> np.ndarray:
    total = np.where(parts.is_valid().to_numpy(zero_copy_only=False), 0.0, np.nan)
    for name, weight in weights.items():
        text = pc.replace_substring(pc.struct_field(parts, name), ",", ".")
        total += weight * np.nan_to_num(to_numbers(pc.if_else(pc.equal(text, ""), None, text), False))
    return total


def _date_times(cells: pa.Array, column: Column, source: LogSource, where: str) -> np.ndarray:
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
            return days + of_day
        readings.append((days - days[known[0]]) * 86400 + (of_day - of_day[known[0]]))
    if np.array_equal(readings[0], readings[-1], equal_nan=True):
        return readings[0]
    # Swapping day and month turns a midnight into a jump of a month.
    unbroken = [seconds for seconds in readings if np.abs(np.diff(seconds[np.isfinite(seconds)])).max() < 7 * 86400]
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


def run_forwards(
    time_s: np.ndarray, rows: np.ndarray, column: Column, source: LogSource, where: str
) -> tuple[np.ndarray, np.ndarray]:
    """Return the clock as `log.backwards` mends it, and which rows to keep."""
    steps = np.diff(time_s)
    back = np.flatnonzero(steps < 0)
    if back.size and source.backwards == "error":
        first = back[0]
        raise InputError(
            f"{where}, row {rows[first + 1]}: time in {column} runs backwards, from {time_s[first]:.10g} to "
            f"{time_s[first + 1]:.10g} s ({back.size} such places). Set log.backwards=drop to leave out rows that lie "
            "in the past, log.backwards=restart if the clock restarts (step time), or another log.time_column."
        )
    if back.size and source.backwards == "restart":
        # A restarted clock has run since zero, unless it was merely set back.
        resumed = np.where(time_s[back + 1] < -steps[back], np.maximum(time_s[back + 1], 0), 0)
        shift = np.zeros_like(time_s)
        shift[back + 1] = resumed - steps[back]
        return np.maximum.accumulate(time_s + np.cumsum(shift)), np.ones(time_s.size, bool)
    return time_s, time_s >= np.maximum.accumulate(time_s)
