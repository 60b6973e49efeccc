"""Choosing among columns that could be the temperature or the step, by what they hold."""

from collections.abc import Callable

import numpy as np

from socmc.logs.cells import has_decimal_comma, tidy, to_numbers
from socmc.logs.columns import Column, column_at, ranked
from socmc.logs.source import LogSource
from socmc.logs.table import Table
from socmc.logs.temperature import is_dead, is_kelvin

_COUNTS_ROWS, _FEWEST_ROWS = 0.7, 8
"""A column that goes up by one in this share of at least so many rows numbers the rows of a step, and not the steps.
Battery Data Format's Step Index means that now, while older files have the step under the same name."""


def with_live_columns(columns: dict[str, Column], table: Table, source: LogSource) -> dict[str, Column]:
    """A dead sensor gives way to a live one, and a count of rows to a step number or to none."""
    columns = dict(columns)
    if source.temperature_column is None and len(ranked(table.headers, "temperature")) > 1:
        columns["temperature"] = _first("temperature", _is_alive, table, source) or columns["temperature"]
    if source.step_column is None and "step" in columns and "index" in columns["step"].header.lower():
        del columns["step"]
        if step := _first("step", _numbers_steps, table, source):
            columns["step"] = step
    return columns


def _first(role: str, suits: Callable[[np.ndarray], bool], table: Table, source: LogSource) -> Column | None:
    indices = ranked(table.headers, role)
    for index, cells in zip(indices, map(tidy, table.head(indices))):
        column = column_at(index, table.headers[index], role, source, table.where)
        if suits(to_numbers(cells, bool(has_decimal_comma([cells]))) * column.scale + column.offset):
            return column
    return None


def _is_alive(degrees: np.ndarray) -> bool:
    return not is_dead(degrees) or is_kelvin(degrees)


def _numbers_steps(values: np.ndarray) -> bool:
    known = values[np.isfinite(values)]
    return len(known) < _FEWEST_ROWS or bool(np.mean(np.diff(known) == 1) < _COUNTS_ROWS)
