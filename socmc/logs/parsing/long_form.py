"""Turning a table in long form into one with a column for each signal."""

import numpy as np
import pyarrow as pa

from socmc.logs.columns.long_form import LongColumns
from socmc.logs.columns.numbers import has_decimal_comma, to_numbers, trimmed
from socmc.logs.columns.roles import column_at
from socmc.logs.columns.times import parse_times
from socmc.logs.formats.base import LoadedColumns, RawTable
from socmc.logs.formats.own_clocks import TIME, SignalTable, StampedSignal
from socmc.logs.source import LogSource


def in_wide_form(table: RawTable, columns: LongColumns, source: LogSource) -> RawTable:
    """A value that is not a number, such as 'unavailable', means that the signal is missing until its next row."""
    rows, loaded = table.load([index for index in columns if index is not None])
    time_entries, names, values, *units = map(trimmed, loaded)
    decimal_comma = bool(has_decimal_comma([values])) if source.decimal == "auto" else source.decimal == "comma"
    time = column_at(TIME, table.headers[columns.time], "time", source, table.where)
    time_s = parse_times(time_entries, time, decimal_comma, source, table.where).seconds
    numbers = to_numbers(values, decimal_comma)
    by_time = np.flatnonzero(np.isfinite(time_s))
    by_time = by_time[np.argsort(time_s[by_time], kind="stable")]
    encoded = names.cast(pa.large_string()).dictionary_encode()
    codes = encoded.indices.fill_null(-1).to_numpy()

    headers, code_of = [time.header], {}
    has_number = np.isfinite(numbers + time_s)
    for code, first in zip(*np.unique(codes[has_number], return_index=True)):
        name = str(encoded.dictionary[code]).replace("/", " ")  # In a header, a slash would begin the unit.
        unit = str(units[0][np.flatnonzero(has_number)[first]].as_py() or "") if units else ""
        code_of[len(headers)] = code
        headers.append(f"{name} [{unit}]" if unit else name)

    def signal_of(index: int) -> StampedSignal:
        own = by_time[codes[by_time] == code_of[index]]
        return StampedSignal(time_s[own], numbers[own])

    signals = SignalTable(signal_of, source.hold)

    def load(indices: list[int]) -> LoadedColumns:
        stamps_s, by_index = signals.columns(indices)
        at = by_time[np.searchsorted(time_s[by_time], stamps_s)]
        return rows[at], [time_entries.take(at) if index == TIME else by_index[index] for index in indices]

    kind = f"{table.kind}, in long form with each signal's name in '{table.headers[columns.name]}'"
    return RawTable(table.where, kind, headers, load, holds=signals.holds)
