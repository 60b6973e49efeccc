"""The units that socmc knows, and the splitting of a header into a name and a unit."""

import re
from typing import NamedTuple


class ColumnUnit(NamedTuple):
    """A value times `scale`, plus `offset`, is in socmc's own unit: s, V, A, °C, Ah or a fraction."""

    spellings: str
    """A regular expression, which is matched against `unit_letters`."""
    scale: float
    offset: float = 0


UNITS: dict[str, dict[str, ColumnUnit]] = {
    "time": {
        "s": ColumnUnit(r"s|secs?|seconds?", 1),
        "ms": ColumnUnit(r"ms|msec|millis|milliseconds?", 1e-3),
        "us": ColumnUnit(r"us|usec|micros|microseconds?", 1e-6),
        "ns": ColumnUnit(r"ns|nanoseconds?", 1e-9),
        "min": ColumnUnit(r"mins?|minutes?", 60),
        "h": ColumnUnit(r"h|hrs?|(decimal)?hours?", 3600),
        "d": ColumnUnit(r"d|days?", 86400),
    },
    "voltage": {
        "V": ColumnUnit(r"v|volts?|vdc|vvs.*", 1),
        "mV": ColumnUnit(r"mv|mvolts?|millivolts?", 1e-3),
        "uV": ColumnUnit(r"uv|uvolts?|microvolts?", 1e-6),
    },
    "current": {
        "A": ColumnUnit(r"a|amps?|amperes?", 1),
        "mA": ColumnUnit(r"ma|mamps?|milliamps?|milliamperes?", 1e-3),
        "uA": ColumnUnit(r"ua|uamps?|microamps?|microamperes?", 1e-6),
    },
    "temperature": {
        "C": ColumnUnit(r"(deg|degrees?|o)?(c|celsius)", 1),
        "K": ColumnUnit(r"k|kelvin", 1, -273.15),
        "F": ColumnUnit(r"(deg|degrees?|o)?(f|fahrenheit)", 5 / 9, -160 / 9),
    },
    "counter": {
        "Ah": ColumnUnit(r"ahr?|amphrs?|amp(ere)?hours?", 1),
        "mAh": ColumnUnit(r"mahr?|mamp(hr|hour)s?", 1e-3),
        "uAh": ColumnUnit(r"uahr?", 1e-6),
        "As": ColumnUnit(r"as|coulombs?", 1 / 3600),
    },
    "soc": {
        "percent": ColumnUnit(r"%|pct|percent(age)?", 1e-2),
        "fraction": ColumnUnit(r"fraction", 1),
        "permille": ColumnUnit(r"permille", 1e-3),
    },
}
"""The units of each quantity, by their symbols."""
_FILLER_WORDS = re.compile(r"\b(cell|battery|batt?|pack|hv|terminal|measured|meas|actual|in)\b")
_UNIT_FIRST = re.compile(r"(?i)([a-z]+)[ _](?:today|elapsed|(?:since|from)[ _]\w+)")
"""Firmware may put the unit of its time first, as in 'ms_today' or 'seconds_since_boot'."""


def unit_scales(quantity: str) -> dict[str, float]:
    return {symbol: unit.scale for symbol, unit in UNITS[quantity].items()}


def symbol_of(quantity: str, text: str) -> str | None:
    """Return the symbol of the unit that the text spells, or None if it is not a unit of this quantity."""
    units = UNITS.get(quantity, {})
    return next((symbol for symbol, unit in units.items() if re.fullmatch(unit.spellings, unit_letters(text))), None)


def is_unit(text: str) -> bool:
    return any(symbol_of(quantity, text) for quantity in UNITS)


def unit_letters(unit: str) -> str:
    """Return a unit in lower-case ASCII, without brackets, spaces or a leading "in"."""
    unit = re.sub("[µμ]", "u", unit).replace("℃", "c").replace("℉", "f")
    if lost := re.fullmatch(r"\W*[?\ufffd]([AV])\W*", unit):  # µA whose micro sign was lost must not be read as A.
        return f"?{lost[1].lower()}"
    return re.sub(r"[^a-z%/]", "", unit.lower()).removeprefix("in")


def split_header(header: str, quantity: str) -> tuple[str, str]:
    """Return the name in lower-case words without filler words, and the unit as written. The unit may be empty."""
    name, unit = header, ""
    if quantity == "time" and (match := _UNIT_FIRST.fullmatch(header)) and symbol_of(quantity, match[1]):
        return "elapsed", match[1]
    if match := re.fullmatch(r"(.*?)[(\[{]([^(\[{]*)[)\]}]\W*", header) or re.fullmatch(r"(.*)/(.*)", header):
        name, unit = match[1], match[2]
    if not unit_letters(unit):  # The last words may be the unit, as in "TestTimeMin" or "capacity_amp_hours".
        spaced = re.sub(r"(?<=[a-z]{2})(?<!deg)(?=[A-Z])", " ", name)
        words = re.findall(r"[^\W_]+", spaced)
        for count in (2, 1):
            tail = "".join(words[-count:])
            if not re.search(r"\d", tail) and symbol_of(quantity, tail):
                name, unit = " ".join(words[:-count]), tail
                break
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name)
    name = " ".join(re.findall(r"[^\W_]+", spaced)).lower()
    name = " ".join(_FILLER_WORDS.sub("", name).split())
    return name, unit if unit_letters(unit) else ""
