"""What all file formats share. A format is given a `LogFile`, and returns its tables as `RawTable`s.

One value in a table is called an entry, because a cell is a battery cell everywhere in socmc.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple, Protocol, TypeAlias

import numpy as np
import pyarrow as pa

from socmc.errors import InputError
from socmc.logs.source import LogSource

MAX_BYTES = 4_000_000_000
MAX_ROWS = 50_000_000
SAMPLE_ROWS = 5000
"""This many rows are enough to judge a column. They are eight minutes at 10 Hz."""
ZIP_SIGNATURE = b"PK\x03\x04"

LoadedColumns: TypeAlias = tuple[np.ndarray, list[pa.Array]]
"""The numbers that the rows have in the file, and the entries of each column that was asked for."""


class LogFile(NamedTuple):
    """A file, with what is needed to recognise its format."""

    path: Path
    head: bytes
    """The first kilobyte of the file."""
    zip_members: list[str]
    """The names of the files inside it. The list is empty unless it is a valid zip archive."""


@dataclass(frozen=True)
class RawTable:
    """Headers, and columns that are loaded on demand. Nothing in it has been interpreted yet."""

    where: str
    """The file, and the sheet or struct, as messages name them."""
    kind: str
    """The format, as the log's summary describes it."""
    headers: list[str]
    load: Callable[[list[int]], LoadedColumns]
    """Loads the columns with these indices."""
    summary_columns: list[int] = field(default_factory=list)
    """The columns that are filled only in the summary rows, which some cyclers put between the data rows."""
    load_start: Callable[[list[int]], LoadedColumns] | None = None
    """Loads only the start of the columns. A format provides it if that is quicker than `load`."""
    holds: Callable[[int, int], bool] | None = None
    """If the format shows it: whether the current holds until the next row. It is given the voltage's and the
    current's column."""

    def first_entries(self, indices: list[int]) -> list[pa.Array]:
        """Return up to `SAMPLE_ROWS` entries from the start of each of these columns."""
        _, columns = (self.load_start or self.load)(indices)
        return [entries[:SAMPLE_ROWS] for entries in columns]


class FileTables(NamedTuple):
    """All the tables of one file, by name."""

    key: str
    """The field of `LogSource` that chooses among them: `sheet` or `struct`. It is empty if there is no choice."""
    tables: dict[str, RawTable]

    @classmethod
    def single(cls, table: RawTable) -> "FileTables":
        """For a format whose files always hold one table."""
        return cls("", {"": table})


class FileFormat(Protocol):
    """The two functions that the module of each format defines."""

    def recognises(self, file: LogFile) -> bool:
        """Whether the file is in this format. This is judged by its contents, never by its name."""

    def open_tables(self, file: LogFile, source: LogSource) -> FileTables:
        """Return the file's tables. Raise InputError if the file is broken."""


def table_from_arrays(where: str, kind: str, columns: Mapping[str, np.ndarray]) -> RawTable:
    """Return a table of columns that are already in memory. They are given by header, and have one length."""
    arrays = list(columns.values())

    def load(indices: list[int]) -> LoadedColumns:
        check_row_count(len(arrays[0]), where)
        return np.arange(len(arrays[0])) + 1, [as_entries(arrays[index]) for index in indices]

    return RawTable(where, kind, list(columns), load)


def as_entries(values: np.ndarray) -> pa.Array:
    """Return numbers as floats, and anything else as text."""
    if values.dtype.kind in "fiub":
        return pa.array(values.astype(float))
    return pa.array([as_text(value) for value in values])


def as_text(value: object) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def check_row_count(count: int, where: str) -> None:
    if count > MAX_ROWS:
        raise InputError(f"{where}: {count:,} rows exceed the limit of {MAX_ROWS:,}. Split the log into several files.")
