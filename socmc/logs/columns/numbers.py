"""Parsing the entries of a whole column as numbers, with either decimal mark."""

from collections.abc import Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

_NUMBER = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
_EMPTY = r"(?i)^(|-+|nan|nat|na|n/a|#n/a|null|none)$"


def is_text(entries: pa.Array) -> bool:
    return pa.types.is_string(entries.type) or pa.types.is_large_string(entries.type)


def trimmed(entries: pa.Array) -> pa.Array:
    """Return numbers and times as they are, and anything else as text without blanks or quotes around it."""
    if pa.types.is_floating(entries.type) or pa.types.is_integer(entries.type):
        return entries
    if pa.types.is_timestamp(entries.type) or pa.types.is_duration(entries.type):
        return entries
    return pc.utf8_trim(entries.cast(pa.large_string()).fill_null(""), " \t\u00a0\u202f\"'=")


def matches(entries: pa.Array, pattern: str) -> np.ndarray:
    """Mark the entries in which the regular expression is found. It is never found in a column that is not text."""
    if not is_text(entries):
        return np.zeros(len(entries), bool)
    return pc.match_substring_regex(entries, pattern).to_numpy(zero_copy_only=False)


def is_empty(entries: pa.Array) -> np.ndarray:
    """Mark the entries that are blank, or that say that there is no value."""
    if is_text(entries):
        return matches(entries, _EMPTY)
    return entries.is_null(nan_is_null=True).to_numpy(zero_copy_only=False)


def has_decimal_comma(columns: Iterable[pa.Array]) -> bool | None:
    """Return whether the decimal mark is a comma, or None if every comma could also separate thousands."""
    texts = [entries for entries in columns if is_text(entries)]
    if not any(pc.any(pc.match_substring(entries, ",")).as_py() for entries in texts):
        return False
    commas = sum(_count_decimal_marks(entries, ",", other=".") for entries in texts)
    points = sum(_count_decimal_marks(entries, ".", other=",") for entries in texts)
    return bool(commas > points) if commas or points else None


def to_numbers(entries: pa.Array, decimal_comma: bool) -> np.ndarray:
    """Return the entries as floats, with NaN for each that is not a finite number."""
    values = _parse(entries, decimal_comma) if is_text(entries) else entries.cast(pa.float64(), safe=False)
    numbers = values.to_numpy(zero_copy_only=False)
    return np.where(np.isfinite(numbers), numbers, np.nan)


def _with_thousands(thousands: str, decimal: str) -> str:
    """Return the pattern of a number whose digits are in groups of three, such as 1,234.5."""
    return rf"^[+-]?[1-9]\d{{0,2}}([{thousands} '\x{{a0}}\x{{202f}}]\d{{3}})+([{decimal}]\d*)?$"


def _count_decimal_marks(entries: pa.Array, mark: str, other: str) -> int:
    """Count the entries in which `mark` must be the decimal mark, because it cannot separate thousands there."""
    is_last_mark = matches(entries, rf"^[^a-df-zA-DF-Z]*[{mark}]\d+([eE].*)?$")
    return int(np.count_nonzero(is_last_mark & ~matches(entries, _with_thousands(mark, other))))


def _parse(entries: pa.Array, decimal_comma: bool) -> pa.Array:
    if not decimal_comma:
        try:
            return entries.cast(pa.float64())
        except pa.ArrowInvalid:
            pass  # Some entry needs the slower treatment below.
    thousands, decimal = (".", ",") if decimal_comma else (",", ".")
    entries = pc.replace_substring(entries, "\u2212", "-")
    has_thousands = matches(entries, _with_thousands(thousands, decimal))
    if has_thousands.any():
        entries = pc.if_else(has_thousands, pc.replace_substring_regex(entries, rf"[^\d{decimal}+-]", ""), entries)
    is_number = matches(entries, "^" + _NUMBER.replace(r"\.", f"[{decimal}]") + "$")
    return pc.if_else(is_number, pc.replace_substring(entries, ",", "."), None).cast(pa.float64())
