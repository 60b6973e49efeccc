"""Logs in delimited text."""

import re
from collections import Counter
from functools import partial

import numpy as np
import pyarrow as pa
from pyarrow import compute, csv

from socmc.errors import InputError
from socmc.logs.columns import REQUIRED, count_required
from socmc.logs.source import LogSource
from socmc.logs.table import HEAD_ROWS, Layout, Table, check_rows, find_layout
from socmc.logs.text import SEPARATORS, detect_separator, split_line
from socmc.support.text_files import decode_bytes

_WRAPPED_CELL = re.compile(r'"(?<![^,;\t\n]")[^"\n]*(?:\n[^"\n]*){1,5}"(?![^,;\t\n])')
_QUOTED_LINE = re.compile(r'(?m)^"((?=(?:[^",;\t\n]*(?:""[^",;\t\n]*)*[,;\t]){2})(?:[^"\n]|"")*)"[,;]*$')
"""One cell that has two separators or more inside it."""
_HEAD_BYTES = 4_000_000


def open_delimited(raw: bytes, where: str, source: LogSource) -> Table:
    text = decode_bytes(raw, where, source.encoding)
    del raw
    if not text or text.isspace():
        raise InputError(f"{where}: the file is empty. Export the log again.")
    if len(re.findall(r"[\x01-\x08\x0e-\x1f]", text[:4096])) > 20:
        raise InputError(f"{where}: not text, nor a binary format that socmc knows. Export the log as CSV.")
    check_rows(text.count("\n") - 1, where)
    if '"' in text:
        text = _without_outer_quotes(_WRAPPED_CELL.sub(lambda cell: cell[0].replace("\n", " "), text))
    lines = _first_lines(text)
    separator, head, layout = _split(lines, source)
    kind = f"text separated by {separator!r}, data from row {layout.start + 1}"
    body = text[sum(len(line) + 1 for line in lines[: layout.start]) :]
    widths = Counter(len(row) for row in head[layout.start :] if any(row))
    width = max([*(width for width, _ in widths.most_common(1)), 1])
    if separator == " ":
        body = re.sub(r"[ \t]+", " ", re.sub(r"(?m)^[ \t]+|[ \t]+$", "", body))
    start = body if len(body) <= _HEAD_BYTES else body[: body.rfind("\n", 0, _HEAD_BYTES) + 1]
    load, load_head = (partial(_load, part.encode(), separator, width, layout, where) for part in (body, start))
    return Table(where, kind, layout.headers, load, layout.outline, load_head)


def _first_lines(text: str) -> list[str]:
    return text[:_HEAD_BYTES].split("\n", HEAD_ROWS)[:HEAD_ROWS]


def _without_outer_quotes(text: str) -> str:
    """A spreadsheet that took each line for one cell saves it in quotes."""
    lines = [line for line in _first_lines(text) if re.search(r"\d", line)]
    if 2 * sum(bool(_QUOTED_LINE.fullmatch(line)) for line in lines[-20:]) <= len(lines[-20:]):
        return text
    return _QUOTED_LINE.sub(lambda line: line[1].replace('""', '"'), text)


def _split(lines: list[str], source: LogSource) -> tuple[str, list[list[str]], Layout]:
    """The separator, the cells and the layout. Settings above the log may look like a table under another separator."""
    likely, options = source.separator or detect_separator(lines), []
    for separator in dict.fromkeys([likely] if source.separator else [likely, *SEPARATORS]):
        head = [_cells(line, separator) for line in lines]
        options.append((separator, head, find_layout(head, source)))
    recognised = [(separator, head, layout) for separator, head, layout in options if layout.recognised]
    # Any row can pass for the header of columns that are given by position.
    named = [option for option in recognised if count_required(option[2].headers, LogSource()) == len(REQUIRED)]
    with_rows = [option for option in named if _has_rows(*option[1:])]
    return max(with_rows, key=lambda option: option[2].start) if with_rows else (recognised or options)[0]


def _has_rows(head: list[list[str]], layout: Layout) -> bool:
    return sum(len(row) >= len(layout.headers) - 1 for row in head[layout.start :]) >= 2


def _cells(line: str, separator: str) -> list[str]:
    if separator == " ":  # Keep a unit with its name, and drop a comment mark.
        line = re.sub(r"\s+(?=[(\[/])|(?<=/)\s+|^[#%]", "", line)
    return split_line(line, separator)


def _load(
    body: bytes, separator: str, width: int, layout: Layout, where: str, indices: list[int]
) -> tuple[np.ndarray, list[pa.Array]]:
    """Parse the rows of the usual width in bulk, and the others one by one."""
    if not body.strip():
        return np.arange(0), [pa.array([], pa.string()) for _ in indices]
    named = len(layout.headers)
    width = max(width, max(indices) + 1)
    ragged: dict[int, list[str]] = {}

    def keep(row: csv.InvalidRow) -> str:
        ragged[row.number - 1] = split_line(row.text, separator)
        return "skip"

    names = [str(index) for index in range(width)]
    try:
        table = csv.read_csv(
            pa.BufferReader(body),
            csv.ReadOptions(column_names=names, use_threads=False, block_size=1 << 24),
            csv.ParseOptions(delimiter=separator, ignore_empty_lines=False, invalid_row_handler=keep),
            csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.string()),
                include_columns=[str(index) for index in sorted({*indices, *range(named, width)})],
            ),
        )
    except pa.ArrowInvalid as error:
        raise InputError(f"{where}: cannot be split into cells ({error}). Check log.separator.") from None
    count = table.num_rows + len(ragged)
    if count != body.count(b"\n") + (not body.endswith(b"\n")):
        row = next((n for n, line in enumerate(body.split(b"\n")) if line.count(b'"') % 2), 0) + layout.start + 1
        raise InputError(f"{where}, row {row}: a quotation mark is not closed on its line. Close or remove it.")
    regular = np.delete(np.arange(count), list(ragged))

    surplus = [row for row, cells in ragged.items() if any(cells[named:]) and not any(cells[: len(layout.outline)])]
    for index in range(named, width):
        filled = compute.match_substring_regex(table[str(index)], r"\S").to_numpy()
        surplus.extend(regular[filled][:1])
    if surplus:
        raise InputError(
            f"{where}, row {min(surplus) + layout.start + 1}: more cells than the {named} that the header names. "
            "Mend the row or the header; with decimal commas, export with another separator (log.separator)."
        )
    last = ragged.get(count - 1)
    if last is not None and len(last) < min(width, named) and not body.endswith(b"\n"):
        ragged[count - 1] = last[:-1]  # The file was cut off, perhaps inside this number.

    columns = [table[str(index)].cast(pa.large_string()).combine_chunks() for index in indices]
    if ragged:
        order = np.argsort(np.concatenate([regular, list(ragged)]), kind="stable")
        for place, index in enumerate(indices):
            extra = pa.array(
                [cells[index] if index < len(cells) else "" for cells in ragged.values()], pa.large_string()
            )
            columns[place] = pa.concat_arrays([columns[place], extra]).take(order)
    return np.arange(count) + layout.start + 1, columns
