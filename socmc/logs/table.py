"""What every file format is reduced to: headers, and columns of cells with their row numbers."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from socmc.errors import InputError
from socmc.logs.columns import REQUIRED, count_required
from socmc.logs.headers import is_unit
from socmc.logs.source import LogSource

MAX_ROWS = 50_000_000
HEAD_ROWS = 1000  # The header must lie within this many rows of the top.
SAMPLE_ROWS = 5000  # Enough to judge a column by: eight minutes at 10 Hz.


class SeveralParts(InputError):
    """The file holds several logs, which `sources` read."""

    def __init__(self, message: str, sources: Sequence[LogSource] = ()) -> None:
        super().__init__(message)
        self.sources = sources


@dataclass(frozen=True)
class Table:
    where: str  # The file, and the sheet or struct, for messages.
    kind: str
    headers: list[str]
    load: Callable[[list[int]], tuple[np.ndarray, list[pa.Array]]]  # Column indices -> row numbers, their cells.
    outline: list[int] = field(default_factory=list)  # Columns that only interleaved summary rows fill.
    load_head: Callable[[list[int]], tuple[np.ndarray, list[pa.Array]]] | None = None  # If that is quicker.

    def head(self, indices: list[int]) -> list[pa.Array]:
        """The first cells of these columns."""
        return [cells[:SAMPLE_ROWS] for cells in (self.load_head or self.load)(indices)[1]]


class Parts(NamedTuple):
    """The tables of a file."""

    key: str
    """Of `LogSource`, which chooses among them."""
    tables: dict[str, Table]

    @classmethod
    def of(cls, table: Table) -> "Parts":
        return cls("", {"": table})


def as_cells(values: np.ndarray) -> pa.Array:
    if values.dtype.kind in "fiub":
        return pa.array(values.astype(float))
    return pa.array([item.decode(errors="replace") if isinstance(item, bytes) else str(item) for item in values])


def table_of(where: str, kind: str, columns: Mapping[str, np.ndarray]) -> Table:
    vectors = list(columns.values())

    def load(indices: list[int]) -> tuple[np.ndarray, list[pa.Array]]:
        check_rows(len(vectors[0]), where)
        return np.arange(len(vectors[0])) + 1, [as_cells(vectors[index]) for index in indices]

    return Table(where, kind, list(columns), load)


@dataclass(frozen=True)
class Layout:
    headers: list[str]
    start: int  # Index of the first row below the header and its units.
    outline: list[int]
    recognised: bool


def check_rows(count: int, where: str) -> None:
    if count > MAX_ROWS:
        raise InputError(f"{where}: {count:,} rows exceed the limit of {MAX_ROWS:,}. Split the log into several files.")


def _numbers(row: Sequence[str]) -> int:
    return sum(bool(re.fullmatch(r"[-+\u2212]?[.,]?\d[\d.,:eE+-]*", cell)) for cell in row)


def _is_unit_row(row: Sequence[str], at_least: int) -> bool:
    others = [cell for cell in row if not is_unit(cell)]
    return not _numbers(row) and len(row) - len(others) >= at_least and not count_required(others, LogSource())


def find_layout(head: Sequence[list[str]], source: LogSource) -> Layout:
    """Find the header among the first rows: the last to name all required columns before their numbers start."""
    filled = [index for index, row in enumerate(head) if any(row)]
    best, score = None, 0
    for place, index in enumerate(filled):
        row = head[index]
        if _numbers(row) >= 2:
            if score == len(REQUIRED):
                break
            continue
        if sum(map(bool, row)) < len(REQUIRED) or (best is not None and index < best.start):
            continue
        headers, start = list(row), index + 1
        for other in filled[place + 1 : place + 2] + filled[max(place - 1, 0) : place]:
            units = head[other]
            if units != row and _is_unit_row(units, at_least=1 if other > index else 2):
                headers = [
                    f"{name} [{unit.strip('()[] ')}]" if unit.strip("()[] -") else name
                    for name, unit in zip(row, units + [""] * len(row))
                ]
                start = max(start, other + 1)
                break
        count = count_required(headers, source)
        if count and count >= score:
            best, score = Layout(headers, start, _outline(row, head[start:]), count == len(REQUIRED)), count
    if best is not None:
        return best
    first = next((index for index in filled if _numbers(head[index]) >= 2), None)
    if first is None:
        return Layout(head[filled[0]] if filled else [], len(head), [], False)
    above = [head[index] for index in filled if index < first and len(head[index]) >= len(head[first])]
    return Layout(above[-1] if above else [f"column {n + 1}" for n in range(len(head[first]))], first, [], False)


def _outline(header: list[str], body: Sequence[list[str]]) -> list[int]:
    """Return the unnamed leading columns, if the records leave them empty as an indented outline does."""
    depth = next(index for index, cell in enumerate(header) if cell)
    indented = any(_numbers(row) >= 2 and not any(row[:depth]) for row in body)
    return list(range(depth)) if indented else []
