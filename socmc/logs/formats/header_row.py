"""Finding the header among the first rows of a text file or a sheet, which may begin with titles and settings."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from socmc.logs.columns.long_form import count_found
from socmc.logs.columns.roles import REQUIRED, count_required, ranked
from socmc.logs.columns.units import is_unit
from socmc.logs.source import LogSource

HEAD_ROWS = 1000
"""The header must lie within this many rows of the top."""


class HeaderRow(NamedTuple):
    headers: list[str]
    """The name of each column. If the units have a row of their own, each name is followed by its unit."""
    data_start: int
    """The index of the first row below the header and its units."""
    summary_columns: list[int]
    """These are as `RawTable.summary_columns` describes them."""
    is_recognised: bool
    """Whether it names a time, a voltage and a current."""


def find_header_row(head: Sequence[list[str]], source: LogSource) -> HeaderRow:
    """The header is the last row that names all the required columns before their numbers start.

    If no row names them all, it is the last of the rows that name the most.
    """
    filled = [index for index, row in enumerate(head) if any(row)]
    best: HeaderRow | None = None
    best_count = 0
    for place, index in enumerate(filled):
        row = head[index]
        if _is_data(row):
            if best_count == len(REQUIRED):
                break
            continue
        is_units_of_best = best is not None and index < best.data_start
        if is_units_of_best or sum(map(bool, row)) < len(REQUIRED) - (source.period_s is not None):
            continue
        below_and_above = filled[place + 1 : place + 2] + filled[max(place - 1, 0) : place]
        headers, data_start = _with_units(head, index, below_and_above)
        count = count_found(headers, source)
        if 0 < count < len(REQUIRED) and place:
            joined = _with_row_above(headers, head[filled[place - 1]])
            if count_found(joined, source) == len(REQUIRED):
                headers, count = joined, len(REQUIRED)
        if count and count >= best_count:
            best = HeaderRow(headers, data_start, _summary_columns(row, head[data_start:]), count == len(REQUIRED))
            best_count = count
    return best or _unrecognised_header(head, filled)


def _count_numbers(row: Sequence[str]) -> int:
    return sum(bool(re.fullmatch(r"[-+\u2212]?[.,]?\d[\d.,:eE+-]*", entry)) for entry in row)


def _is_data(row: Sequence[str]) -> bool:
    return _count_numbers(row) >= 2


def _is_unit_row(row: Sequence[str], at_least: int) -> bool:
    others = [entry for entry in row if not is_unit(entry)]
    return not _count_numbers(row) and len(row) - len(others) >= at_least and not count_required(others, LogSource())


def _with_units(head: Sequence[list[str]], index: int, neighbours: list[int]) -> tuple[list[str], int]:
    """Return the headers of row `index`, with the units that a neighbouring row gives; and where the data starts."""
    row = head[index]
    for other in neighbours:
        units = head[other]
        if units != row and _is_unit_row(units, at_least=1 if other > index else 2):
            headers = [
                f"{name} [{unit.strip('()[] ')}]" if unit.strip("()[] -") else name
                for name, unit in zip(row, units + [""] * len(row))
            ]
            return headers, max(index, other) + 1
    return list(row), index + 1


def _with_row_above(headers: list[str], above: list[str]) -> list[str]:
    """Join a header of two rows. The upper names the device of each column, and has the whole name of the time."""
    if len(above) != len(headers):
        return headers
    return [upper if ranked([upper], "time") else f"{upper} {own}".strip() for upper, own in zip(above, headers)]


def _unrecognised_header(head: Sequence[list[str]], filled: list[int]) -> HeaderRow:
    """Take the last wide enough row above the first data row. If there is none, number the columns."""
    first = next((index for index in filled if _is_data(head[index])), None)
    if first is None:
        return HeaderRow(head[filled[0]] if filled else [], len(head), [], False)
    width = len(head[first])
    above = [head[index] for index in filled if index < first and len(head[index]) >= width]
    return HeaderRow(above[-1] if above else [f"column {n + 1}" for n in range(width)], first, [], False)


def _summary_columns(header: list[str], body: Sequence[list[str]]) -> list[int]:
    """Return the leading columns that have no name, if the data rows are indented and leave them empty."""
    indent = next(index for index, entry in enumerate(header) if entry)
    is_indented = any(_is_data(row) and not any(row[:indent]) for row in body)
    return list(range(indent)) if is_indented else []
