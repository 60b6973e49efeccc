"""Logs in Parquet files."""

from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import parquet

from socmc.errors import InputError
from socmc.logs.formats.base import FileTables, LoadedColumns, LogFile, RawTable, check_row_count
from socmc.logs.source import LogSource


def recognises(file: LogFile) -> bool:
    return file.head.startswith(b"PAR1")


def open_tables(file: LogFile, source: LogSource) -> FileTables:
    path = file.path
    try:
        headers = parquet.read_schema(path).names
        check_row_count(parquet.read_metadata(path).num_rows, str(path))
    except (pa.ArrowException, OSError) as error:
        raise _unreadable(path, error) from None
    return FileTables.single(RawTable(str(path), "Parquet", headers, partial(_load, path, headers)))


def _load(path: Path, headers: list[str], indices: list[int]) -> LoadedColumns:
    try:
        table = parquet.read_table(path, columns=list({headers[index] for index in indices}))
    except (pa.ArrowException, OSError) as error:
        raise _unreadable(path, error) from None
    return np.arange(table.num_rows) + 1, [table[headers[index]].combine_chunks() for index in indices]


def _unreadable(path: Path, error: Exception) -> InputError:
    return InputError(f"{path}: not a readable Parquet file ({error}). Export it again.")
