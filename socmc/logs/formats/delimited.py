"""Logs in delimited text, such as CSV."""

import re
from collections import Counter
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from pyarrow import compute, csv

from socmc.errors import InputError
from socmc.logs.columns.long_form import count_found
from socmc.logs.columns.roles import REQUIRED
from socmc.logs.formats.base import FileTables, LoadedColumns, LogFile, RawTable, check_row_count
from socmc.logs.formats.header_row import HEAD_ROWS, HeaderRow, find_header_row
from socmc.logs.formats.json_records import is_json, table_from_json
from socmc.logs.formats.text_lines import SEPARATORS, detect_separator, split_line
from socmc.logs.source import LogSource
from socmc.support.text_files import decode_bytes, read_bytes

_WRAPPED_ENTRY = re.compile(r'"(?<![^,;\t\n]")[^"\n]*(?:\n[^"\n]*){1,5}"(?![^,;\t\n])')
"""Matches a quoted entry that has line breaks inside it."""
_QUOTED_LINE = re.compile(r'(?m)^"((?=(?:[^",;\t\n]*(?:""[^",;\t\n]*)*[,;\t]){2})(?:[^"\n]|"")*)"[,;]*$')
"""Matches a line that is one quoted entry, with two or more separators inside it."""
_HEAD_BYTES = 4_000_000
"""The header and the first entries of each column are looked for in this much of the text."""


def recognises(file: LogFile) -> bool:
    """Text has no signature, so any file is tried as text if no other format has recognised it."""
    return True


def open_tables(file: LogFile, source: LogSource) -> FileTables:
    return FileTables.single(table_from_text(read_bytes(file.path), str(file.path), source))


def table_from_text(raw: bytes, where: str, source: LogSource) -> RawTable:
    text = decode_bytes(raw, where, source.encoding)
    del raw  # It may take gigabytes.
    if not text or text.isspace():
        raise InputError(f"{where}: the file is empty. Export the log again.")
    if len(re.findall(r"[\x01-\x08\x0e-\x1f]", text[:4096])) > 20:
        raise InputError(f"{where}: not text, nor a binary format that socmc knows. Export the log as CSV.")
    check_row_count(text.count("\n") - 1, where)
    if is_json(text):
        return table_from_json(text, where)
    if '"' in text:
        text = _without_outer_quotes(_WRAPPED_ENTRY.sub(lambda entry: entry[0].replace("\n", " "), text))

    lines = _first_lines(text)
    separator, head, header = _split_head(lines, source)
    body = text[sum(len(line) + 1 for line in lines[: header.data_start]) :]
    if separator == " ":
        body = re.sub(r"[ \t]+", " ", re.sub(r"(?m)^[ \t]+|[ \t]+$", "", body))
    start_of_body = body if len(body) <= _HEAD_BYTES else body[: body.rfind("\n", 0, _HEAD_BYTES) + 1]

    widths = Counter(len(row) for row in head[header.data_start :] if any(row))
    usual_width = widths.most_common(1)[0][0] if widths else 1
    parser = _BodyParser(where, separator, usual_width, header)
    return RawTable(
        where=where,
        kind=f"text separated by {separator!r}, data from row {header.data_start + 1}",
        headers=header.headers,
        load=partial(parser.load, body.encode()),
        summary_columns=header.summary_columns,
        load_start=partial(parser.load, start_of_body.encode()),
    )


def _first_lines(text: str) -> list[str]:
    return text[:_HEAD_BYTES].split("\n", HEAD_ROWS)[:HEAD_ROWS]


def _without_outer_quotes(text: str) -> str:
    """A spreadsheet that has taken each whole line for one entry saves every line in quotes. Undo that."""
    sample = [line for line in _first_lines(text) if re.search(r"\d", line)][-20:]
    quoted = [line for line in sample if _QUOTED_LINE.fullmatch(line)]
    if 2 * len(quoted) <= len(sample):
        return text
    return _QUOTED_LINE.sub(lambda line: line[1].replace('""', '"'), text)


class _SplitHead(NamedTuple):
    """The first lines of a file, split at one separator."""

    separator: str
    rows: list[list[str]]
    header: HeaderRow

    @property
    def has_data(self) -> bool:
        least_width = len(self.header.headers) - 1
        return sum(len(row) >= least_width for row in self.rows[self.header.data_start :]) >= 2


def _split_head(lines: list[str], source: LogSource) -> _SplitHead:
    """Try every separator, because the settings above the log may look like a table with another separator."""
    separators = [source.separator] if source.separator else [detect_separator(lines), *SEPARATORS]
    options = []
    for separator in dict.fromkeys(separators):
        rows = [_split_head_line(line, separator) for line in lines]
        options.append(_SplitHead(separator, rows, find_header_row(rows, source)))
    recognised = [option for option in options if option.header.is_recognised]
    # Any row can be taken for the header of columns that are given by position, so only names count here.
    by_name = LogSource(period_s=source.period_s)
    named = [option for option in recognised if count_found(option.header.headers, by_name) == len(REQUIRED)]
    if with_data := [option for option in named if option.has_data]:
        return max(with_data, key=lambda option: option.header.data_start)
    return (recognised or options)[0]


def _split_head_line(line: str, separator: str) -> list[str]:
    if separator == " ":  # Keep a unit with its name, and drop a comment mark.
        line = re.sub(r"\s+(?=[(\[/])|(?<=/)\s+|^[#%]", "", line)
    return split_line(line, separator)


@dataclass(frozen=True)
class _BodyParser:
    """Parses the text below the header. Rows of the usual width are parsed in bulk, and ragged rows one by one."""

    where: str
    separator: str
    usual_width: int
    header: HeaderRow

    def load(self, body: bytes, indices: list[int]) -> LoadedColumns:
        if not body.strip():
            return np.arange(0), [pa.array([], pa.string()) for _ in indices]
        named = len(self.header.headers)
        width = max(self.usual_width, max(indices) + 1)
        unnamed = range(named, width)
        table, ragged = self._parse(body, width, sorted({*indices, *unnamed}))
        count = table.num_rows + len(ragged)
        self._check_quotes(body, count)
        regular = np.delete(np.arange(count), list(ragged))
        self._check_no_surplus([table[str(index)] for index in unnamed], regular, ragged)

        last = ragged.get(count - 1)
        if last is not None and len(last) < min(width, named) and not body.endswith(b"\n"):
            ragged[count - 1] = last[:-1]  # The file was cut off, perhaps inside this number.

        columns = [table[str(index)].cast(pa.large_string()).combine_chunks() for index in indices]
        if ragged:
            order = np.argsort(np.concatenate([regular, list(ragged)]), kind="stable")
            for place, index in enumerate(indices):
                more = pa.array([row[index] if index < len(row) else "" for row in ragged.values()], pa.large_string())
                columns[place] = pa.concat_arrays([columns[place], more]).take(order)
        return np.arange(count) + self.header.data_start + 1, columns

    def _parse(self, body: bytes, width: int, indices: list[int]) -> tuple[pa.Table, dict[int, list[str]]]:
        """Return these columns of the rows that have this width; and each other row, by its index in the body."""
        ragged: dict[int, list[str]] = {}

        def set_aside(row: csv.InvalidRow) -> str:
            ragged[row.number - 1] = split_line(row.text, self.separator)
            return "skip"

        names = [str(index) for index in range(width)]
        try:
            table = csv.read_csv(
                pa.BufferReader(body),
                csv.ReadOptions(column_names=names, use_threads=False, block_size=1 << 24),
                csv.ParseOptions(delimiter=self.separator, ignore_empty_lines=False, invalid_row_handler=set_aside),
                csv.ConvertOptions(
                    column_types=dict.fromkeys(names, pa.string()), include_columns=[str(index) for index in indices]
                ),
            )
        except pa.ArrowInvalid as error:
            raise InputError(f"{self.where}: cannot be split into cells ({error}). Check log.separator.") from None
        return table, ragged

    def _check_quotes(self, body: bytes, parsed_rows: int) -> None:
        """A quotation mark that is left open joins several lines into one row."""
        lines = body.count(b"\n") + (0 if body.endswith(b"\n") else 1)
        if parsed_rows != lines:
            index = next((n for n, line in enumerate(body.split(b"\n")) if line.count(b'"') % 2), 0)
            raise InputError(f"{self._place(index)}: a quotation mark is not closed on its line. Close or remove it.")

    def _check_no_surplus(
        self, unnamed_columns: list[pa.ChunkedArray], regular: np.ndarray, ragged: dict[int, list[str]]
    ) -> None:
        """Refuse a data row that has an entry beyond the last header."""
        named, indent = len(self.header.headers), len(self.header.summary_columns)
        surplus = [index for index, row in ragged.items() if any(row[named:]) and not any(row[:indent])]
        for entries in unnamed_columns:
            is_filled = compute.match_substring_regex(entries, r"\S").to_numpy()
            surplus.extend(regular[is_filled][:1])
        if surplus:
            raise InputError(
                f"{self._place(min(surplus))}: more cells than the {named} that the header names. "
                "Mend the row or the header; with decimal commas, export with another separator (log.separator)."
            )

    def _place(self, index: int) -> str:
        """Name the file and the row, for a message about the row with this index in the body."""
        return f"{self.where}, row {index + self.header.data_start + 1}"
