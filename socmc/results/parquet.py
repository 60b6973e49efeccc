"""Opening Parquet files under any name. Arrow itself takes only a path that is valid Unicode."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from socmc.support.text_files import printable


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """An error of the system in this block names the file, which Arrow's own do not."""
    try:
        yield
    except OSError as error:
        if is_damage(error):
            raise
        raise OSError(error.errno, error.strerror, str(path)) from error


@contextmanager
def opened(path: Path) -> Iterator[pa.OSFile]:
    with naming(path), pa.OSFile(os.fsencode(path)) as file:
        yield file


def read(path: Path) -> pa.Table:
    with opened(path) as file:
        return pq.read_table(file)


def write(table: pa.Table, path: Path, **options: Any) -> None:
    if printable(str(path)) == str(path):
        pq.write_table(table, path, **options)
    else:
        with pa.OSFile(os.fsencode(path), "w") as file:
            pq.write_table(table, file, **options)


def is_damage(error: Exception) -> bool:
    """Whether the file's bytes are at fault. A failure to read them, as on a stale NFS handle, says nothing of that."""
    if isinstance(error, OSError):
        return error.errno is None  # Arrow's own errors have no number.
    return isinstance(error, pa.ArrowException | UnicodeError) and not isinstance(error, MemoryError)


def is_readable(path: Path) -> bool:
    try:
        read(path).validate(full=True)
    except Exception as error:
        if not is_damage(error):
            raise
        return False
    return True
