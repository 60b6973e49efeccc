"""Turning whole columns of cells into numbers."""

from collections.abc import Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from socmc.logs.text import NUMBER

_EMPTY = r"(?i)^(|-+|nan|nat|na|n/a|#n/a|null|none)$"


def is_text(cells: pa.Array) -> bool:
    return pa.types.is_string(cells.type) or pa.types.is_large_string(cells.type)


def tidy(cells: pa.Array) -> pa.Array:
    """Return numbers and times as they are, and anything else as trimmed text."""
    if pa.types.is_floating(cells.type) or pa.types.is_integer(cells.type):
        return cells
    if pa.types.is_timestamp(cells.type) or pa.types.is_duration(cells.type):
        return cells
    return pc.utf8_trim(cells.cast(pa.large_string()).fill_null(""), " \t\u00a0\u202f\"'=")


def matches(cells: pa.Array, pattern: str) -> np.ndarray:
    if not is_text(cells):
        return np.zeros(len(cells), bool)
    return pc.match_substring_regex(cells, pattern).to_numpy(zero_copy_only=False)


def is_empty(cells: pa.Array) -> np.ndarray:
    return matches(cells, _EMPTY) if is_text(cells) else cells.is_null(nan_is_null=True).to_numpy(zero_copy_only=False)


def _grouped(group: str, decimal: str) -> str:
    return rf"^[+-]?[1-9]\d{{0,2}}([{group} '\x{{a0}}\x{{202f}}]\d{{3}})+([{decimal}]\d*)?$"


def has_decimal_comma(columns: Iterable[pa.Array]) -> bool | None:
    """Return whether the decimal mark is a comma, or None if every comma could also group thousands."""
    texts = [cells for cells in columns if is_text(cells)]
    if not any(pc.any(pc.match_substring(cells, ",")).as_py() for cells in texts):
        return False
    commas, points = (
        sum(
            np.count_nonzero(matches(cells, rf"^[^a-df-zA-DF-Z]*[{mark}]\d+([eE].*)?$") & ~matches(cells, grouped))
            for cells in texts
        )
        for mark, grouped in ((",", _grouped(",", ".")), (".", _grouped(".", ",")))
    )
    return bool(commas > points) if commas or points else None


def to_numbers(cells: pa.Array, decimal_comma: bool) -> np.ndarray:
    """Return the cells as floats, with NaN for each that is not a finite number."""
    values = _parse(cells, decimal_comma) if is_text(cells) else cells.cast(pa.float64(), safe=False)
    numbers = values.to_numpy(zero_copy_only=False)
    return np.where(np.isfinite(numbers), numbers, np.nan)


def _parse(cells: pa.Array, decimal_comma: bool) -> pa.Array:
    if not decimal_comma:
        try:
            return cells.cast(pa.float64())
        except pa.ArrowInvalid:
            pass  # Some cell needs the slower treatment below.
    group, decimal = ".," if decimal_comma else ",."
    cells = pc.replace_substring(cells, "\u2212", "-")
    if (grouped := matches(cells, _grouped(group, decimal))).any():
        cells = pc.if_else(grouped, pc.replace_substring_regex(cells, rf"[^\d{decimal}+-]", ""), cells)
    valid = matches(cells, "^" + NUMBER.replace(r"\.", f"[{decimal}]") + "$")
    return pc.if_else(valid, pc.replace_substring(cells, ",", "."), None).cast(pa.float64())
