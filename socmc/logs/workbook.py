"""Logs in Excel and OpenDocument workbooks."""

import datetime as dt
import io
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
from python_calamine import CalamineError, CalamineWorkbook

from socmc.errors import InputError
from socmc.logs.source import LogSource
from socmc.logs.table import HEAD_ROWS, Parts, Table, find_layout
from socmc.support.text_files import read_bytes


def open_workbook(path: Path, source: LogSource) -> Parts:
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(read_bytes(path)))
        sheets = {name: book.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in book.sheet_names}
    except CalamineError as error:
        raise InputError(f"{path}: not a readable workbook ({error}). Unpack or export it again.") from None
    tables, before = {}, None
    for name, rows in sheets.items():
        layout = find_layout([[_text(cell) for cell in row] for row in rows[:HEAD_ROWS]], source)
        if before and before.recognised and rows and layout.start == 0 and len(rows[0]) == len(before.headers):
            layout = replace(before, start=0)  # A log that outgrows its sheet may go on without a header.
        kind = f"workbook, sheet '{name}', data from row {layout.start + 1}"
        load = partial(_load, rows, layout.start)
        tables[name] = Table(f"{path}, sheet '{name}'", kind, layout.headers, load, layout.outline)
        before = layout
    return Parts("sheet", tables)


def _load(rows: list[list], start: int, indices: list[int]) -> tuple[np.ndarray, list[pa.Array]]:
    columns = []
    for index in indices:
        cells = [row[index] for row in rows[start:]]
        if all(type(cell) in (float, int) or cell == "" for cell in cells):
            columns.append(pa.array([None if cell == "" else cell for cell in cells], pa.float64()))
        else:
            columns.append(pa.array([_unmarked(c) if type(c) is float else _text(c) for c in cells], pa.string()))
    return np.arange(start, len(rows)) + 1, columns


def _unmarked(number: float) -> str:
    """Write a number without a decimal mark, so that it reads the same beside text cells that use either."""
    mantissa, _, exponent = f"{number:.16e}".partition("e")
    return f"{mantissa.replace('.', '')}e{int(exponent or 0) - 16}"


def _text(cell: object) -> str:
    if type(cell) is dt.date:
        cell = dt.datetime.combine(cell, dt.time())
    if isinstance(cell, dt.datetime) and cell.year == 1900:  # Excel's way to hold a duration beyond 24 h.
        cell = cell - dt.datetime(1899, 12, 31)
    if isinstance(cell, dt.timedelta):
        return f"0:00:{cell.total_seconds():09.6f}"
    return str(cell).strip()
