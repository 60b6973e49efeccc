"""Logs in Excel and OpenDocument workbooks."""

import datetime as dt
import io
from collections.abc import Sequence
from functools import partial

import numpy as np
import pyarrow as pa
from python_calamine import CalamineError, CalamineWorkbook

from socmc.errors import InputError
from socmc.logs.formats.base import ZIP_SIGNATURE, FileTables, LoadedColumns, LogFile, RawTable
from socmc.logs.formats.header_row import HEAD_ROWS, HeaderRow, find_header_row
from socmc.logs.source import LogSource
from socmc.support.text_files import read_bytes

_OLD_EXCEL_SIGNATURE = b"\xd0\xcf\x11\xe0"


def recognises(file: LogFile) -> bool:
    return file.head.startswith((ZIP_SIGNATURE, _OLD_EXCEL_SIGNATURE))


def open_tables(file: LogFile, source: LogSource) -> FileTables:
    path = file.path
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(read_bytes(path)))
        sheets = {name: book.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in book.sheet_names}
    except CalamineError as error:
        raise InputError(f"{path}: not a readable workbook ({error}). Unpack or export it again.") from None
    tables = {}
    previous: HeaderRow | None = None
    for name, rows in sheets.items():
        header = find_header_row([[_as_text(entry) for entry in row] for row in rows[:HEAD_ROWS]], source)
        starts_with_data = bool(rows) and header.data_start == 0
        if starts_with_data and previous and previous.is_recognised and len(rows[0]) == len(previous.headers):
            header = previous._replace(data_start=0)  # A log that outgrows its sheet may continue without a header.
        kind = f"workbook, sheet '{name}', data from row {header.data_start + 1}"
        load = partial(_load, rows, header.data_start)
        tables[name] = RawTable(f"{path}, sheet '{name}'", kind, header.headers, load, header.summary_columns)
        previous = header
    return FileTables("sheet", tables)


def _load(rows: Sequence[Sequence[object]], data_start: int, indices: list[int]) -> LoadedColumns:
    columns = [_as_column([row[index] for row in rows[data_start:]]) for index in indices]
    return np.arange(data_start, len(rows)) + 1, columns


def _as_column(entries: list[object]) -> pa.Array:
    """Return floats if the entries are all numbers or empty, and text otherwise."""
    if all(type(entry) in (float, int) or entry == "" for entry in entries):
        return pa.array([None if entry == "" else entry for entry in entries], pa.float64())
    texts = [_without_decimal_mark(entry) if type(entry) is float else _as_text(entry) for entry in entries]
    return pa.array(texts, pa.string())


def _without_decimal_mark(number: float) -> str:
    """Write 1.5 as 15000000000000000e-16. That is read correctly whichever decimal mark the other entries use."""
    mantissa, _, exponent = f"{number:.16e}".partition("e")
    return f"{mantissa.replace('.', '')}e{int(exponent or 0) - 16}"


def _as_text(entry: object) -> str:
    if type(entry) is dt.date:
        entry = dt.datetime.combine(entry, dt.time())
    if isinstance(entry, dt.datetime) and entry.year == 1900:  # This is how Excel holds a duration of over 24 h.
        entry = entry - dt.datetime(1899, 12, 31)
    if isinstance(entry, dt.timedelta):
        return f"0:00:{entry.total_seconds():09.6f}"
    return str(entry).strip()
