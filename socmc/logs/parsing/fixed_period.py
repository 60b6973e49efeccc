"""Giving a time column to a table that has none, from `log.period_s`."""

from dataclasses import replace

import numpy as np
import pyarrow as pa

from socmc.logs.columns.numbers import is_text, matches
from socmc.logs.formats.base import LoadedColumns, RawTable


def with_time_of_rows(table: RawTable, period_s: float) -> RawTable:
    """The time becomes the last column. Blank lines, comments and repeated headers take no time."""
    time_index = len(table.headers)

    def load(indices: list[int]) -> LoadedColumns:
        others = [index for index in indices if index != time_index]
        rows, columns = table.load(others)
        is_data = np.any([_may_be_a_reading(entries) for entries in columns], axis=0)
        by_index = dict(zip(others, columns))
        by_index[time_index] = pa.array((np.cumsum(is_data) - 1) * float(period_s), mask=~is_data)
        return rows, [by_index[index] for index in indices]

    return replace(table, headers=[*table.headers, "log.period_s [s]"], load=load, load_start=None)


def _may_be_a_reading(entries: pa.Array) -> np.ndarray:
    if is_text(entries):
        return matches(entries, r"^[^\pL]*\d|(?i)^\s*nan\s*$")
    return np.ones(len(entries), bool)
