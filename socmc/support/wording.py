"""Numbers and lists as people read them."""

import decimal
import math
import re
from collections.abc import Iterable, Mapping


def points(error: float) -> str:
    """A SOC error in percentage points."""
    if math.isinf(error):
        return "∞"
    return "<0.01" if 0 < error < 0.00005 else f"{100 * error:.{2 if error < 0.1 else 1}f}"


def significant(value: float, digits: int = 2) -> str:
    """So many significant digits, without an exponent. No digit before the decimal point is rounded away."""
    if not math.isfinite(value):
        return "–" if math.isnan(value) else "∞"
    if value == 0:
        return "0"
    rounded = float(f"{value:.{digits}g}")
    return f"{value:.{max(digits - 1 - math.floor(math.log10(abs(rounded))), 0)}f}"


def percent(share: float) -> str:
    """A share in percent, with enough digits that only all reads 100 and only none reads 0."""
    if math.isnan(share):
        return "–"
    if share in (0, 1):
        return f"{100 * share:.0f}"
    return f"{100 * share:.{max(1, math.ceil(-math.log10(100 * min(share, 1 - share))))}f}"


def seconds(time_s: float) -> str:
    return "never" if math.isinf(time_s) else f"{time_s:,.1f}".removesuffix(".0")


def duration(time_s: float, *, up: bool = False) -> str:
    """Roughly, in a unit that suits it. With `up`, never less than it is."""
    units = (("days", 86400, 2), ("hours", 3600, 2), ("minutes", 60, 2), ("s", 1, 1), ("ms", 1e-3, 1), ("µs", 1e-6, 0))
    name, size = next((name, size) for name, size, least in units if time_s >= least * size)
    rounding = decimal.Context(prec=2, rounding=decimal.ROUND_CEILING if up else decimal.ROUND_HALF_EVEN)
    return f"{float(rounding.create_decimal(f'{time_s / size:.12g}')):g} {name}"


def span(low: float, high: float, digits: int = 3) -> str:
    """Both ends, or one number if they read the same."""
    return " to ".join(dict.fromkeys(f"{float(f'{end:.{digits}g}') + 0.0:.{max(digits, 6)}g}" for end in (low, high)))


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(names: Iterable[str], conjunction: str = "and") -> str:
    *others, last = names
    return f"{', '.join(others)} {conjunction} {last}" if others else last


def capped(entries: list[str], most: int) -> list[str]:
    """The first `most`, and then a count of the rest."""
    return [*entries[:most], f"and {len(entries) - most} more"] if len(entries) > most else entries


def by_numbers(name: object) -> str:
    """A key that sorts run9 before run10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(12), str(name))


def grouped(findings: Mapping[str, str]) -> dict[str, list[str]]:
    """Each finding once, with the labels that have it."""
    return {text: [label for label in findings if findings[label] == text] for text in findings.values()}
