"""Logs in delimited text."""

import re
from collections import Counter
from functools import partial

import numpy as np
import pyarrow as pa
from pyarrow import compute, csv

from socmc.errors import InputError
from socmc.logs.source import LogSource
from socmc.logs.table import HEAD_ROWS, Layout, Table, check_rows, find_layout
from socmc.logs.text import SEPARATORS, decode, detect_separator, split_line

_WRAPPED_CELL = re.compile(r'"(?<![^,;\t\n]")[^"\n]*(?:\n[^"\n]*){1,5}"(?![^,;\t\n])')


def open_delimited(source: LogSource) -> Table:
    where = str(source.path)
    text = decode(where, source.encoding)
    if not text or text.isspace():
        raise InputError(f"{where}: the file is empty. Export the log again.")
    if len(re.findall(r"[\x01-\x08\x0e-\x1f]", text[:4096])) > 20:
        raise InputError(f"{where}: not text, Excel, Parquet or MATLAB. Export the log from the cycler as CSV.")
    check_rows(text.count("\n") - 1, where)
    text = _WRAPPED_CELL.sub(lambda cell: cell[0].replace("\n", " "), text)
    lines = text[:4_000_000].split("\n", HEAD_ROWS)[:HEAD_ROWS]
    likely = source.separator or detect_separator(lines)
    options = []
    for separator in dict.fromkeys([likely] if source.separator else [likely, *SEPARATORS]):
        head = [_cells(line, separator) for line in lines]
        options.append((separator, head, find_layout(head, source)))
        if options[-1][2].recognised:
            break
    separator, head, layout = options[-1] if options[-1][2].recognised else options[0]
    kind = f"text separated by {separator!r}, data from row {layout.start + 1}"
    body = text[sum(len(line) + 1 for line in lines[: layout.start]) :]
    widths = Counter(len(row) for row in head[layout.start :] if any(row))
    width = max([*(width for width, _ in widths.most_common(1)), 1])
    if separator == " ":
        body = re.sub(r"[ \t]+", " ", re.sub(r"(?m)^[ \t]+|[ \t]+$", "", body))
    return Table(
        where, kind, layout.headers, partial(_load, body.encode(), separator, width, layout, where), layout.outline
    )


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
