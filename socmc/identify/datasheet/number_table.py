"""Reading a small table of numbers that is not a log: it has no time, and may have no header or be transposed."""

import re
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from socmc.errors import InputError
from socmc.logs.columns.numbers import has_decimal_comma, is_empty, to_numbers, trimmed
from socmc.logs.formats.base import RawTable
from socmc.logs.formats.registry import open_file
from socmc.logs.formats.text_lines import read_rows
from socmc.logs.source import LogSource

_FEWEST_POINTS = 3
_MOST_HEADER_ROWS = 3
"""A header may have a row for the name of the curve, one for the quantity and one for its unit."""
_ALIKE_SHARE = 0.3
"""The voltages of two neighbouring points differ by less than this share. A temperature in a header differs by more."""
_NUMBER = re.compile(r"[-+\u2212]?[.,]?\d[\d.,]*([eE][-+]?\d+)? ?%?")


class NumberColumn(NamedTuple):
    header: str
    """It is empty if the file has none."""
    values: np.ndarray
    """They are NaN where the entry is empty or is text."""
    texts: list[str]


class NumberTable(NamedTuple):
    where: str
    columns: list[NumberColumn]


def read_number_table(source: LogSource) -> NumberTable:
    path, *others = source.files
    if others:
        raise InputError(f"{path}: a table must be one file, and this entry names {len(others) + 1}.")
    file = open_file(path, source)
    chosen = getattr(source, file.key) if file.key else None
    names = [name for name in file.tables if chosen is None or name.lower() == str(chosen).lower()]
    found = [table for name in names if (table := _parsed(file.tables[name], source))]
    if len(found) > 1 or (not names and file.tables):
        raise InputError(
            f"{path}: choose one {file.key}, as in {{path:FILE,{file.key}:NAME}}, among: {', '.join(file.tables)}."
        )
    if not found:
        raise InputError(
            f"{path}: it has no two columns with {_FEWEST_POINTS} or more numbers. Give a table of points."
        )
    return found[0]


def _parsed(table: RawTable, source: LogSource) -> NumberTable | None:
    rows = _rows_of(table, source)
    width = max(map(len, rows), default=0)
    grid = np.array([row + [""] * (width - len(row)) for row in rows], dtype=object).reshape(len(rows), width)
    is_number = np.vectorize(lambda entry: bool(_NUMBER.fullmatch(entry)), otypes=[bool])(grid)
    runs_along_rows = is_number.sum(axis=1).max(initial=0) > 2 * is_number.sum(axis=0).max(initial=0)
    if runs_along_rows:
        grid, is_number = grid.T, is_number.T
    data_rows = np.flatnonzero(is_number.sum(axis=1) >= 2)
    if data_rows.size and _is_header_of_numbers(is_number, data_rows):
        data_rows = data_rows[1:]
    if data_rows.size < _FEWEST_POINTS:
        return None
    first, stop = data_rows[0], data_rows[-1] + 1
    if first and _is_spoilt_point(grid[first - 1], grid[first]):
        first -= 1
    if stop < len(grid) and _is_spoilt_point(grid[stop], grid[stop - 1]):
        stop += 1
    above = [row for row in grid[:first] if np.count_nonzero(row) >= max(2, is_number[first].sum() / 2)]
    entries = [trimmed(pa.array([each.rstrip("% ") for each in column], pa.string())) for column in grid[first:stop].T]
    decimal_comma = has_decimal_comma(entries) is not False if source.decimal == "auto" else source.decimal == "comma"
    columns = []
    for index, texts in enumerate(entries):
        header = " ".join(filter(None, (row[index] for row in above[-_MOST_HEADER_ROWS:])))
        column = NumberColumn(header, to_numbers(texts, decimal_comma), texts.to_pylist())
        _check_entries(column, np.isnan(column.values) & ~is_empty(texts), table.where, first)
        columns.append(column)
    return NumberTable(table.where, columns)


def _rows_of(table: RawTable, source: LogSource) -> list[list[str]]:
    """Every row as text, with the header."""
    if table.kind.startswith("text") and not _is_packed(source):
        return read_rows(source.files[0], source.separator, source.encoding)
    if not table.headers:
        return []
    _, columns = table.load(list(range(len(table.headers))))
    texts = [["" if entry is None else str(entry) for entry in trimmed(column).to_pylist()] for column in columns]
    headers = ["" if re.fullmatch(r"column \d+", header) else header for header in table.headers]
    return [headers, *map(list, zip(*texts))]


def _is_packed(source: LogSource) -> bool:
    return source.files[0].suffix.lower() in (".gz", ".bz2", ".xz", ".zip")


def _is_header_of_numbers(is_number: np.ndarray, data_rows: np.ndarray) -> bool:
    """Whether the first row with numbers is a header such as 'SOC, -10, 25'. It has none where the others begin."""
    axis = int(is_number[data_rows[-1]].argmax())
    return not is_number[data_rows[0], axis] and bool(is_number[data_rows[1:], axis].all())


def _is_spoilt_point(row: np.ndarray, neighbour: np.ndarray) -> bool:
    """Whether a row beside the points is one too, with an entry that is no number. Its other numbers are alike."""

    def number(entry: str) -> float:
        return float(entry.replace(",", ".")) if re.fullmatch(r"-?\d+[.,]?\d*", entry) else np.nan

    own, others = (np.array(list(map(number, each))) for each in (row, neighbour))
    has_both = np.isfinite(own + others)
    is_alike = abs(own - others) <= _ALIKE_SHARE * np.maximum(abs(others), abs(own))
    return bool(has_both.any() and is_alike[has_both].all())


def _check_entries(column: NumberColumn, is_text: np.ndarray, where: str, first: int) -> None:
    """Refuse text among the numbers of a column."""
    if is_text.any() and np.isfinite(column.values).sum() > is_text.sum():
        row = int(is_text.argmax())
        raise InputError(f"{where}, row {first + row + 1}: '{column.texts[row]}' is not a number. Mend or empty it.")
