"""Parsing a time column as seconds. It may hold numbers, durations such as h:mm:ss, or dates with a time of day."""

import re
import warnings
from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from socmc.errors import InputError
from socmc.logs.columns.numbers import is_text, matches, to_numbers
from socmc.logs.columns.numeric_dates import EARLIEST_UNIX_S, as_dates, local_time_of
from socmc.logs.columns.roles import Column
from socmc.logs.source import LogSource

ASSUMED_SECONDS = "s (assumed)"
"""The notation of plain numbers whose unit is stated nowhere."""
_WEEK_S = 7 * 86400
_DURATION = r"^(?:(?P<d>\d+)(?: ?d(?:ays?)?,? *|[ .:-]))?(?P<h>\d+):(?P<m>\d\d?):(?P<s>\d+(?:[.,]\d*)?)$"
_TWO_FIELDS = r"^(?P<m>\d+):(?P<s>\d\d(?:[.,]\d*)?)$"
_DATE_TIME = (
    r"(?i)^(?:(?P<date>.*\w[-/. ]\w+[-/., ]+\d+),?[ T_]+)?(?P<h>\d\d?):(?P<m>\d\d)(?::(?P<s>\d\d(?:[.,]\d*)?))?"
    r"\s*(?P<half>[ap]m)?\s*(?:Z|UTC|(?P<zh>[+-]\d\d):?(?P<zm>\d\d)?)?$"
)
_ZONE = r"(?i):\d\d([.,]\d*)?\s*([ap]m)?\s*(Z|UTC|[+-]\d\d:?(\d\d)?)$"


class ParsedTimes(NamedTuple):
    seconds: np.ndarray
    """They are NaN where an entry holds no time. Dates are counted from the first row."""
    notation: str
    """How the file writes its times, in words for the log's summary."""
    origin_s: float | None = None
    """For dates, the time of the first row on an absolute scale. It relates the several files of one log."""
    day_first_s: float = 0.0
    """What to add to `origin_s` if the day comes before the month. It is 0 unless this file alone cannot show that."""
    local_origin: datetime | None = None
    """For dates without a time zone, the date and time at which `seconds` is 0. Such a clock may have been changed."""


def parse_times(entries: pa.Array, column: Column, decimal_comma: bool, source: LogSource, where: str) -> ParsedTimes:
    if pa.types.is_timestamp(entries.type):
        times = entries.to_pandas()
        origin = times.min()
        seconds = (times - origin).dt.total_seconds().to_numpy(copy=True)
        if pd.isna(origin):
            return ParsedTimes(seconds, "date-time")
        local_origin = None if origin.tzinfo else origin.to_pydatetime(warn=False)
        return ParsedTimes(seconds, "date-time", origin.timestamp(), local_origin=local_origin)
    if pa.types.is_duration(entries.type):
        return ParsedTimes(entries.to_pandas().dt.total_seconds().to_numpy(copy=True), "duration")
    sample = entries[:: max(1, len(entries) // 200)]
    if is_text(entries) and 2 * matches(sample, r"\d:\d").sum() > matches(sample, r"\d").sum():
        return _from_text_with_colons(entries, sample, column, source, where)
    return _from_numbers(to_numbers(entries, decimal_comma), column, where)


def _from_numbers(numbers: np.ndarray, column: Column, where: str) -> ParsedTimes:
    if column.unit is not None:
        return ParsedTimes(numbers * column.scale, column.unit)
    if dates := as_dates(numbers, column.header):
        seconds, notation = dates
        origin_s = seconds[np.isfinite(seconds)][0]
        local_origin = local_time_of(origin_s, notation)
        return ParsedTimes(np.round(seconds - origin_s, 6), notation, origin_s, local_origin=local_origin)
    is_unknown_date = re.search("(?i)date", column.header) and not np.nanmin(numbers, initial=np.inf) > EARLIEST_UNIX_S
    if is_unknown_date or re.search("(?i)h:m", column.header) or np.any(numbers > 1e11):
        raise InputError(
            f"{where}: the numbers in {column} may not be seconds. Set log.time_unit (s, ms, us, ns; d for "
            "spreadsheet or MATLAB dates), or choose another log.time_column."
        )
    return ParsedTimes(numbers, ASSUMED_SECONDS)


def _from_text_with_colons(
    entries: pa.Array, sample: pa.Array, column: Column, source: LogSource, where: str
) -> ParsedTimes:
    if matches(sample, _DURATION).any():
        return ParsedTimes(_weighted_sum(pc.extract_regex(entries, _DURATION), d=86400, h=3600, m=60, s=1), "h:mm:ss")
    if not matches(sample, _TWO_FIELDS).any():
        return _from_dates(entries, column, source, where)
    if column.unit not in ("s", "min") and not matches(sample, "[.,]").any():
        raise InputError(f"{where}: times in {column} could be m:ss or h:mm. Set log.time_unit=s or log.time_unit=min.")
    seconds = _weighted_sum(pc.extract_regex(entries, _TWO_FIELDS), m=60, s=1)
    return ParsedTimes(seconds * 60, "h:mm") if source.time_unit == "min" else ParsedTimes(seconds, "m:ss")


def _weighted_sum(fields: pa.StructArray, **weights: float) -> np.ndarray:
    """Add up the named groups of a regular expression. The sum is NaN where the expression did not match."""
    total = np.where(fields.is_valid().to_numpy(zero_copy_only=False), 0.0, np.nan)
    for name, weight in weights.items():
        text = pc.replace_substring(pc.struct_field(fields, name), ",", ".")
        total += weight * np.nan_to_num(to_numbers(pc.if_else(pc.equal(text, ""), None, text), False))
    return total


def _from_dates(entries: pa.Array, column: Column, source: LogSource, where: str) -> ParsedTimes:
    """Unless the user has chosen, the dates are read both with the month first and with the day first."""
    fields = pc.extract_regex(entries, _DATE_TIME)
    of_day_s = _time_of_day_s(fields)
    dates = pc.struct_field(fields, "date").fill_null("").dictionary_encode()
    options = []
    for order in ("month_first", "day_first") if source.date_order == "auto" else (source.date_order,):
        distinct_days = np.array([_day_number(date, order == "day_first") for date in dates.dictionary.to_pylist()])
        days = distinct_days[dates.indices.to_numpy()]
        known = np.flatnonzero(np.isfinite(days + of_day_s))
        if not known.size:
            return ParsedTimes(days + of_day_s, "date-time")
        first_day, first_s = days[known[0]], of_day_s[known[0]]
        seconds = (days - first_day) * 86400 + (of_day_s - first_s)
        is_local = first_day > 0 and not matches(entries[known[0] : known[0] + 1], _ZONE).any()
        local_origin = datetime.fromordinal(int(first_day)) + timedelta(seconds=first_s) if is_local else None
        notation = f"date-time, {order.replace('_', ' ')}"
        options.append(ParsedTimes(seconds, notation, 86400 * first_day + first_s, local_origin=local_origin))
    if np.array_equal(options[0].seconds, options[-1].seconds, equal_nan=True):
        day_first_s = (options[-1].origin_s or 0) - (options[0].origin_s or 0)
        return options[0]._replace(notation="date-time", day_first_s=day_first_s)
    return _without_leaps(options, column, where)


def _time_of_day_s(fields: pa.StructArray) -> np.ndarray:
    """Return the seconds since midnight, less the offset of any time zone."""
    hours = _weighted_sum(fields, h=1)
    am_or_pm = pc.struct_field(fields, "half").fill_null("")
    hours = np.where(matches(am_or_pm, "."), hours % 12 + np.where(matches(am_or_pm, "(?i)p"), 12, 0), hours)
    zone_sign = np.where(matches(pc.struct_field(fields, "zh").fill_null(""), "-"), -1, 1)
    return 3600 * hours + _weighted_sum(fields, m=60, s=1, zh=-3600) - zone_sign * _weighted_sum(fields, zm=60)


def _without_leaps(options: list[ParsedTimes], column: Column, where: str) -> ParsedTimes:
    """Choose the order of day and month. With the wrong one, the time leaps by a month at midnight."""
    intervals_s = [np.diff(each.seconds[np.isfinite(each.seconds)]) for each in options]
    if np.sign(intervals_s[0]).sum() < 0:  # The newest row comes first.
        intervals_s = [-lengths_s for lengths_s in intervals_s]
    never_leap = [each for each, lengths_s in zip(options, intervals_s) if abs(lengths_s).max() < _WEEK_S]
    never_leap_back = [each for each, lengths_s in zip(options, intervals_s) if lengths_s.min() > -_WEEK_S]
    possible = never_leap or never_leap_back
    if len(possible) != 1:
        raise InputError(
            f"{where}: the dates in {column} read differently with the day or the month first. "
            "Set log.date_order=day_first or log.date_order=month_first."
        )
    return possible[0]


def _day_number(date: str, day_first: bool) -> float:
    """Return the days since the year 1; 0 if there is no date; or NaN if the date cannot be read."""
    if not date:
        return 0.0
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # pandas warns when a date allows only the other order.
        stamp = pd.to_datetime(date, dayfirst=day_first and not re.match(r"\d{4}", date), errors="coerce")
    return np.nan if pd.isna(stamp) else stamp.toordinal()
