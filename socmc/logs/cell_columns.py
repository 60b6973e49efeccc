"""The columns with the voltages of a pack's cells."""

import fnmatch
import re
from collections.abc import Sequence

from socmc.errors import InputError, as_list
from socmc.logs.headers import is_unit, split_header, symbol_of
from socmc.logs.source import LogSource

_NUMBERED_VOLTAGE = re.compile(r"(cell ?)?(v|u|volt|voltage)? ?(cell)? ?[a-z]? ?\d+( \d+)? ?(v|u|volt|voltage)?")
_WORD = re.compile(r"\b(v|u|volt|voltage|vcell|ucell)\b|^[uv]\d")


def cell_indices(headers: Sequence[str], source: LogSource) -> list[int]:
    """In the order of a list's entries, and else by number. Empty if none is asked for, or if any entry finds none."""
    if source.cell_columns == "auto":
        return _by_number(headers, [index for index, header in enumerate(headers) if _is_a_cells(header)])
    found = [_matching(headers, entry) for entry in as_list(source.cell_columns)]
    return list(dict.fromkeys(index for each in found for index in each)) if all(found) else []


def _matching(headers: Sequence[str], entry: str | int) -> list[int]:
    wanted = str(entry).strip().lower()
    if wanted.isdecimal():
        return [int(wanted) - 1] if 0 < int(wanted) <= len(headers) else []
    pattern = wanted.replace("[", "[[]")  # A unit in brackets is no set of letters.
    found = [index for index, header in enumerate(headers) if fnmatch.fnmatchcase(header.strip().lower(), pattern)]
    return _by_number(headers, found)


def _by_number(headers: Sequence[str], indices: list[int]) -> list[int]:
    """Where headers differ in one number alone, since a file may have 'V10' before 'V2'. Others stay as they are."""
    words = {re.sub(r"\d+", "0", headers[index].strip().lower()) for index in indices}
    numbers = {index: [int(digits) for digits in re.findall(r"\d+", headers[index])] for index in indices}
    differing = sum(len(set(place)) > 1 for place in zip(*numbers.values()))
    return sorted(indices, key=numbers.__getitem__) if len(words) == differing == 1 else indices


def _is_a_cells(header: str) -> bool:
    """As 'Cell Voltage A1', 'cell_03 (mV)', 'V7' or 'U_cell12' is."""
    name, unit = split_header(header, "voltage")
    if is_unit(unit) and symbol_of("voltage", unit) is None:
        return False
    words = " ".join(re.findall(r"[a-z]+|\d+", name))
    is_named = "cell" in header.lower() or _WORD.search(words)
    return bool(is_named and _NUMBERED_VOLTAGE.fullmatch(words))


def checked_indices(headers: Sequence[str], source: LogSource, where: str) -> list[int]:
    indices = cell_indices(headers, source)
    if source.cell_columns is not None and len(indices) < 2:
        raise InputError(
            f"{where}: log.cell_columns={source.cell_columns} finds no two voltages of cells. Give a pattern such as "
            f"'Cell*', or list headers or positions from 1, among: {', '.join(repr(h[:40]) for h in headers[:60])}."
        )
    return indices
