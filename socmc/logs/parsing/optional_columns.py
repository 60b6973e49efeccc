"""The columns that a log need not have: choosing among them by their contents, and filling their empty entries."""

from collections.abc import Callable

import numpy as np

from socmc.array_types import Columns
from socmc.logs.columns.numbers import has_decimal_comma, to_numbers, trimmed
from socmc.logs.columns.roles import REQUIRED, Column, column_at, ranked, topic_of
from socmc.logs.formats.base import RawTable
from socmc.logs.parsing.data_rows import held_over_empty_entries
from socmc.logs.signals.temperature import is_dead, is_kelvin
from socmc.logs.source import LogSource

_ROW_COUNTER_SHARE = 0.7
"""A column that goes up by one in this share of its rows counts the rows within a step, and not the steps.

That is what Step Index means in Battery Data Format now, but older files have the step under the same name.
"""
_FEWEST_ROWS = 8
"""With fewer rows than this, a count of rows cannot be distinguished from a step's number."""


def with_best_optional_columns(columns: dict[str, Column], table: RawTable, source: LogSource) -> dict[str, Column]:
    """Replace a dead temperature sensor by a live one. Replace a count of rows by the step's number, or drop it."""
    columns = dict(columns)
    if source.temperature_column is None and len(ranked(table.headers, "temperature")) > 1:
        columns["temperature"] = _first_suitable("temperature", _is_alive, table, source) or columns["temperature"]
    if source.step_column is None and "step" in columns and "index" in columns["step"].header.lower():
        del columns["step"]
        if step := _first_suitable("step", _is_step_number, table, source):
            columns["step"] = step
    return columns


def fill_optional_columns(values: Columns, understood: dict[str, str]) -> None:
    """Fill the empty entries of the optional columns in `values`, and say so in `understood`.

    A temperature is interpolated, and any other column holds its last value. A column with no number is dropped.
    """
    for role in [role for role in values if role not in REQUIRED]:
        column = values[role]
        known = np.flatnonzero(np.isfinite(column))
        if not known.size:
            del values[role]
            understood[topic_of(role)] += ": holds no numbers, ignored"
        elif known.size < column.size:
            understood[topic_of(role)] += f", {column.size - known.size:,} cells without a number filled in"
            if role == "temperature":
                values[role] = np.interp(values["time"], values["time"][known], column[known])
            else:
                values[role] = np.nan_to_num(held_over_empty_entries(column), nan=column[known[0]])
    for role, other in (("charged", "discharged"), ("discharged", "charged")):
        if role in values:
            values.setdefault(other, np.zeros_like(values[role]))


def _first_suitable(
    role: str, suits: Callable[[np.ndarray], bool], table: RawTable, source: LogSource
) -> Column | None:
    """Of the columns whose names fit the role, return the best one whose first values suit it too."""
    indices = ranked(table.headers, role)
    for index, entries in zip(indices, map(trimmed, table.first_entries(indices))):
        column = column_at(index, table.headers[index], role, source, table.where)
        numbers = to_numbers(entries, bool(has_decimal_comma([entries])))
        if suits(numbers * column.scale + column.offset):
            return column
    return None


def _is_alive(degrees: np.ndarray) -> bool:
    return not is_dead(degrees) or is_kelvin(degrees)


def _is_step_number(values: np.ndarray) -> bool:
    known = values[np.isfinite(values)]
    return len(known) < _FEWEST_ROWS or bool(np.mean(np.diff(known) == 1) < _ROW_COUNTER_SHARE)
