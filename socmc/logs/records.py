"""From a table's cells to checked numbers in socmc's units."""

import warnings
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from socmc.errors import InputError, SocmcWarning
from socmc.logs.cells import has_decimal_comma, is_empty, is_text, matches, tidy, to_numbers
from socmc.logs.clock import run_forwards, to_seconds
from socmc.logs.columns import REQUIRED, Column, find_columns
from socmc.logs.source import LogSource
from socmc.logs.table import Table

_ASSUMED = {"voltage": "V", "current": "A", "temperature": "C", "counter": "Ah", "charged": "Ah", "discharged": "Ah"}
_LIMITS = {"voltage": 2000.0, "current": 10_000.0}


@dataclass(frozen=True)
class Records:
    """The data rows of a file, with the current still in the file's sign."""

    where: str
    rows: np.ndarray  # Row numbers in the file.
    columns: dict[str, Column]
    values: dict[str, np.ndarray]
    flags: pa.Array | None
    understood: dict[str, str]


def read_records(table: Table, source: LogSource) -> Records:
    where = table.where
    columns = find_columns(table.headers, source, where)
    rows, loaded = table.load([column.index for column in columns.values()] + table.outline)
    cells = dict(zip(columns, map(tidy, loaded)))
    is_record = _is_record(cells, loaded[len(columns) :])
    del loaded
    if not is_record.all():
        rows, cells = rows[is_record], {role: column.filter(is_record) for role, column in cells.items()}
    flags = cells.pop("flag", None)
    _check_enough(rows.size, where)

    comma = _decimal_comma(cells, source, where)
    time_s, notation = to_seconds(cells["time"], columns["time"], comma, source, where)
    values = {"time": time_s}
    understood = {"Format": table.kind + ", decimal comma" * comma, "Time": f"{columns['time']} in {notation}"}
    for role in list(cells)[1:]:
        column = columns[role]
        values[role] = to_numbers(cells[role], comma) * column.scale + column.offset
        unit = f" in {column.unit or _ASSUMED[role] + ' (assumed)'}" if role in _ASSUMED else ""
        understood[role.capitalize()] = f"{column}{unit}"
    for role in REQUIRED:
        _check_cells(role, columns[role], cells[role], values[role], rows, where)

    notes = []
    keep = np.isfinite(sum(values[role] for role in REQUIRED))
    if not keep.all():
        notes.append(f"{_count(rows[~keep])} with an empty time, voltage or current")
    if keep.sum() > 3 and np.isclose(values["voltage"][-1], np.nansum(values["voltage"][:-1]), rtol=1e-3, atol=0):
        notes.append(f"row {rows[-1]}, which holds totals")
        keep[-1] = False
    _check_enough(int(keep.sum()), where)
    time_s[keep], forwards = run_forwards(time_s[keep], rows[keep], columns["time"], source, where)
    if not forwards.all():
        notes.append(f"{_count(rows[keep][~forwards])} whose time lies in the past")
        keep[keep] = forwards
    if notes:
        understood["Left out"] = "; ".join(notes)
        warnings.warn(f"{where}: left out {understood['Left out']}.", SocmcWarning, stacklevel=3)
        rows, values = rows[keep], {role: column[keep] for role, column in values.items()}
        flags = None if flags is None else flags.filter(keep)
    _fill_optional(values, understood)
    return Records(where, rows, columns, values, flags, understood)


def _is_record(cells: dict[str, pa.Array], outline: list[pa.Array]) -> np.ndarray:
    """Tell records from blank lines, comments, repeated headers and interleaved summaries."""
    voltage, current = (
        matches(cells[role], r"^[^\pL]*\d") if is_text(cells[role]) else ~is_empty(cells[role])
        for role in ("voltage", "current")
    )
    is_record = voltage | current
    if not is_record.all():
        is_record |= matches(cells["time"], r"^[\d.,: /-]*\d$") | (
            ~is_empty(cells["time"]) & (not is_text(cells["time"]))
        )
    for column in outline:
        is_record &= is_empty(tidy(column))
    return is_record


def _decimal_comma(cells: dict[str, pa.Array], source: LogSource, where: str) -> bool:
    if source.decimal != "auto":
        return source.decimal == "comma"
    comma = has_decimal_comma(cells.values())
    if comma is None:
        raise InputError(
            f"{where}: a comma as in 3,712 could mark decimals or thousands. Set log.decimal to comma or point."
        )
    return comma


def _check_enough(count: int, where: str) -> None:
    if count < 2:
        raise InputError(
            f"{where}: fewer than two rows hold a time, a voltage and a current. Check the export, and "
            "log.time_column, log.voltage_column and log.current_column."
        )


def _check_cells(role: str, column: Column, cells: pa.Array, values: np.ndarray, rows: np.ndarray, where: str) -> None:
    missing = np.flatnonzero(np.isnan(values))
    if (bad := missing[~is_empty(cells.take(missing))]).size:
        raise InputError(
            f"{where}, row {rows[bad[0]]}: '{cells[bad[0]]}' in {column} is not a {role}. "
            f"Mend or empty the cell, or check log.{role}_column and log.decimal."
        )
    if (bad := np.flatnonzero(np.abs(values) > _LIMITS.get(role, np.inf))).size:
        raise InputError(
            f"{where}, row {rows[bad[0]]}: {values[bad[0]]:g} {_ASSUMED[role]} in {column} is beyond any battery. "
            f"Set log.{role}_unit (m{_ASSUMED[role]}?), or empty the cell."
        )


def _count(rows: np.ndarray) -> str:
    return f"row {rows[0]}" if rows.size == 1 else f"{rows.size:,} rows (the first is row {rows[0]})"


def _fill_optional(values: dict[str, np.ndarray], understood: dict[str, str]) -> None:
    """Interpolate empty temperatures, carry counts and steps on, and forget columns without a number."""
    for role in [role for role in values if role not in REQUIRED]:
        column = values[role]
        known = np.flatnonzero(np.isfinite(column))
        if not known.size:
            del values[role]
            understood[role.capitalize()] += ": holds no numbers, ignored"
        elif known.size < column.size:
            understood[role.capitalize()] += f", {column.size - known.size:,} cells without a number filled in"
            if role == "temperature":
                values[role] = np.interp(values["time"], values["time"][known], column[known])
            else:
                values[role] = column[
                    np.maximum.accumulate(np.where(np.isfinite(column), np.arange(column.size), known[0]))
                ]
    for role, other in (("charged", "discharged"), ("discharged", "charged")):
        if role in values:
            values.setdefault(other, np.zeros_like(values[role]))
