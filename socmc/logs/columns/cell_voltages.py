"""Finding the columns that hold the voltages of a pack's cells, as `log.cell_columns` asks."""

import fnmatch
import re
from collections.abc import Sequence

from socmc.errors import InputError, as_list
from socmc.logs.columns.units import is_unit, split_header, symbol_of
from socmc.logs.source import LogSource

_NUMBERED_VOLTAGE = re.compile(r"(cell ?)?(v|u|volt|voltage)? ?(cell)? ?[a-z]? ?\d+( \d+)? ?(v|u|volt|voltage)?")
_VOLTAGE_WORD = re.compile(r"\b(v|u|volt|voltage|vcell|ucell)\b|^[uv]\d")


def cell_indices(headers: Sequence[str], source: LogSource) -> list[int]:
    """Return the indices of the cells' columns. There are none if none is asked for, or if any item matches nothing.

    The items of a list keep their order. The columns that one pattern matches are sorted by their numbers.
    """
    if source.cell_columns == "auto":
        return _sorted_by_number(headers, [index for index, header in enumerate(headers) if _is_cell_voltage(header)])
    found = [_matching(headers, item) for item in as_list(source.cell_columns)]
    return list(dict.fromkeys(index for each in found for index in each)) if all(found) else []


def checked_cell_indices(headers: Sequence[str], source: LogSource, where: str) -> list[int]:
    """Return `cell_indices`. If cells are asked for, there must be at least two."""
    indices = cell_indices(headers, source)
    if source.cell_columns is not None and len(indices) < 2:
        raise InputError(
            f"{where}: log.cell_columns={source.cell_columns} finds no two voltages of cells. Give a pattern such as "
            f"'Cell*', or list headers or positions from 1, among: {', '.join(repr(h[:40]) for h in headers[:60])}."
        )
    return indices


def _matching(headers: Sequence[str], item: str | int) -> list[int]:
    """Return the columns that a position or a pattern names."""
    wanted = str(item).strip().lower()
    if wanted.isdecimal():
        return [int(wanted) - 1] if 0 < int(wanted) <= len(headers) else []
    pattern = wanted.replace("[", "[[]")  # fnmatch would take a unit in brackets for a set of letters.
    found = [index for index, header in enumerate(headers) if fnmatch.fnmatchcase(header.strip().lower(), pattern)]
    return _sorted_by_number(headers, found)


def _sorted_by_number(headers: Sequence[str], indices: list[int]) -> list[int]:
    """A file may have 'V10' before 'V2'. The columns are sorted only if their headers differ in just one number."""
    wordings = {re.sub(r"\d+", "0", headers[index].strip().lower()) for index in indices}
    numbers = {index: [int(digits) for digits in re.findall(r"\d+", headers[index])] for index in indices}
    differing = [place for place in zip(*numbers.values()) if len(set(place)) > 1]
    return sorted(indices, key=numbers.__getitem__) if len(wordings) == len(differing) == 1 else indices


def _is_cell_voltage(header: str) -> bool:
    """Whether the header is like 'Cell Voltage A1', 'cell_03 (mV)', 'V7' or 'U_cell12'."""
    name, unit = split_header(header, "voltage")
    if is_unit(unit) and symbol_of("voltage", unit) is None:
        return False
    words = " ".join(re.findall(r"[a-z]+|\d+", name))
    is_named = "cell" in header.lower() or _VOLTAGE_WORD.search(words)
    return bool(is_named and _NUMBERED_VOLTAGE.fullmatch(words))
