"""Separating the rows that hold measurements from the other rows of a table."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from socmc.array_types import Columns
from socmc.errors import InputError
from socmc.logs.columns.numbers import is_empty, is_text, matches, trimmed
from socmc.logs.columns.roles import REQUIRED, Column
from socmc.logs.formats.base import RawTable

_MOSTLY_COMPLETE = 0.9
"""If a smaller share of the rows is complete, the logger may have left entries empty on purpose."""


class TooFewRows(InputError):
    """The table has fewer than two rows of measurements."""


class DataRows(NamedTuple):
    """The data rows of a table while it is being parsed."""

    rows: np.ndarray
    """The number that each row has in the file."""
    values: Columns
    """The numbers for each role."""
    unparsed: dict[str, pa.Array]
    """The entries of the `flag` and the `step_time`, if the table has them."""

    @property
    def flags(self) -> pa.Array | None:
        return self.unparsed.get("flag")

    def only(self, keep: np.ndarray) -> "DataRows":
        """Return the rows that `keep` marks."""
        return self if keep.all() else self.taken(np.flatnonzero(keep))

    def taken(self, indices: np.ndarray) -> "DataRows":
        """Return the rows with these indices, in this order."""
        values = {role: column[indices] for role, column in self.values.items()}
        unparsed = {role: entries.take(indices) for role, entries in self.unparsed.items()}
        return DataRows(self.rows[indices], values, unparsed)


def load_data_rows(table: RawTable, columns: dict[str, Column]) -> tuple[np.ndarray, dict[str, pa.Array]]:
    """Return the numbers of the data rows, and their entries by role."""
    rows, loaded = table.load([column.index for column in columns.values()] + table.summary_columns)
    # Only a few entries of the step time are ever parsed, so they are trimmed then.
    entries = {role: each if role == "step_time" else trimmed(each) for role, each in zip(columns, loaded)}
    is_data = _are_data(entries, summary_columns=loaded[len(columns) :])
    if not is_data.all():
        rows = rows[is_data]
        entries = {role: each.filter(is_data) for role, each in entries.items()}
    check_enough(rows.size, table.where)
    return rows, entries


def complete_rows(data: DataRows, where: str) -> tuple[np.ndarray, list[str]]:
    """Mark the rows that have a time, a voltage and a current, and are not totals. Also describe the other rows."""
    keep = np.isfinite(sum(data.values[role] for role in REQUIRED))
    left_out = []
    if not keep.all():
        left_out.append(f"{describe_rows(data.rows[~keep])} with an empty time, voltage or current")
        if keep.mean() < _MOSTLY_COMPLETE:
            left_out[-1] += " (if an empty entry means that the value has not changed, set log.hold=true)"
    earlier_v, last_v = data.values["voltage"][:-1], data.values["voltage"][-1]
    if keep.sum() > 3 and last_v and np.isclose(last_v, np.nansum(earlier_v), rtol=1e-3, atol=0):
        left_out.append(f"row {data.rows[-1]}, which holds totals")
        keep[-1] = False
    is_sparse = all(np.isfinite(data.values[role]).sum() >= 2 for role in REQUIRED)
    advice = " If each row has only the values that have changed, set log.hold=true." if is_sparse else ""
    check_enough(int(keep.sum()), where, advice)
    return keep, left_out


def held_over_empty_entries(values: np.ndarray) -> np.ndarray:
    """Give each NaN the last number before it. Those before the first number stay NaN."""
    return values[np.maximum.accumulate(np.where(np.isfinite(values), np.arange(values.size), 0))]


def describe_rows(rows: np.ndarray) -> str:
    return f"row {rows[0]}" if rows.size == 1 else f"{rows.size:,} rows (the first is row {rows[0]})"


def _are_data(entries: dict[str, pa.Array], summary_columns: list[pa.Array]) -> np.ndarray:
    """Mark the rows that are not blank lines, comments, repeated headers or summaries."""
    number, time = r"^[^\pL]*\d", r"^[\d.,: /-]*\d$"
    is_data = _has_value(entries["voltage"], number) | _has_value(entries["current"], number)
    if not is_data.all():
        is_data |= _has_value(entries["time"], time)
    for column in summary_columns:
        is_data &= is_empty(trimmed(column))
    return is_data


def _has_value(entries: pa.Array, pattern: str) -> np.ndarray:
    """Text has a value if it matches the pattern. Any other entry has a value unless it is empty."""
    return matches(entries, pattern) if is_text(entries) else ~is_empty(entries)


def check_enough(count: int, where: str, advice: str = "") -> None:
    if count < 2:
        raise TooFewRows(
            f"{where}: fewer than two rows hold a time, a voltage and a current. Check the export, and "
            f"log.time_column, log.voltage_column and log.current_column.{advice}"
        )
