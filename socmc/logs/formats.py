"""Telling a log's file format from its content."""

from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import parquet

from socmc.errors import InputError
from socmc.logs.delimited import open_delimited
from socmc.logs.matlab import open_matlab
from socmc.logs.source import LogSource
from socmc.logs.table import Table, check_rows
from socmc.logs.text import read_bytes
from socmc.logs.workbook import open_workbook

MAX_BYTES = 4_000_000_000


def open_table(source: LogSource) -> Table:
    if source.path is None:
        raise InputError("log.path is not set. Give the measured file, as in log.path=data/us06.csv.")
    magic = read_bytes(str(source.path), 8)
    path = Path(str(source.path)).expanduser()
    if (size := path.stat().st_size) > MAX_BYTES:
        raise InputError(f"{path}: {size / 1e9:.1f} GB exceeds the limit of {MAX_BYTES / 1e9:g} GB. Split the log.")
    is_workbook, is_matlab = magic.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")), magic in (b"MATLAB 5", b"MATLAB 7")
    for key, applies, kind in (("sheet", is_workbook, "a workbook"), ("struct", is_matlab, "a MATLAB file")):
        if getattr(source, key) is not None and not applies:
            raise InputError(f"log.{key} is set, but {path} is not {kind}. Remove the key.")
    if is_workbook:
        return open_workbook(source)
    if is_matlab:
        return open_matlab(source)
    return _open_parquet(path) if magic.startswith(b"PAR1") else open_delimited(source)


def _open_parquet(path: Path) -> Table:
    def unreadable(error: Exception) -> InputError:
        return InputError(f"{path}: not a readable Parquet file ({error}). Export it again.")

    def load(indices: list[int]) -> tuple[np.ndarray, list[pa.Array]]:
        try:
            table = parquet.read_table(path, columns=list({names[index] for index in indices}))
        except (pa.ArrowException, OSError) as error:
            raise unreadable(error) from None
        return np.arange(table.num_rows) + 1, [table[names[index]].combine_chunks() for index in indices]

    try:
        names = parquet.read_schema(path).names
        check_rows(parquet.read_metadata(path).num_rows, str(path))
    except (pa.ArrowException, OSError) as error:
        raise unreadable(error) from None
    return Table(str(path), "Parquet", names, load)
