"""A header's name and its unit."""

import re

# Per quantity: the unit's symbol, its spellings, and the scale and offset to s, V, A, degC or Ah.
UNITS: dict[str, dict[str, tuple[str, float, float]]] = {
    "time": {
        "s": (r"s|secs?|seconds?", 1, 0),
        "ms": (r"ms|msec|milliseconds?", 1e-3, 0),
        "us": (r"us|microseconds?", 1e-6, 0),
        "ns": (r"ns|nanoseconds?", 1e-9, 0),
        "min": (r"mins?|minutes?", 60, 0),
        "h": (r"h|hrs?|(decimal)?hours?", 3600, 0),
        "d": (r"d|days?", 86400, 0),
    },
    "voltage": {"V": (r"v|volts?|vdc|vvs.*", 1, 0), "mV": (r"mv|mvolts?|millivolts?", 1e-3, 0)},
    "current": {
        "A": (r"a|amps?|amperes?", 1, 0),
        "mA": (r"ma|mamps?|milliamps?|milliamperes?", 1e-3, 0),
        "uA": (r"ua|uamps?|microamps?|microamperes?", 1e-6, 0),
    },
    "temperature": {
        "C": (r"(deg|degrees?|o)?(c|celsius)", 1, 0),
        "K": (r"k|kelvin", 1, -273.15),
        "F": (r"(deg|degrees?|o)?(f|fahrenheit)", 5 / 9, -160 / 9),
    },
    "counter": {
        "Ah": (r"ahr?|amphrs?|amp(ere)?hours?", 1, 0),
        "mAh": (r"mahr?|mamp(hr|hour)s?", 1e-3, 0),
        "uAh": (r"uahr?", 1e-6, 0),
        "As": (r"as|coulombs?", 1 / 3600, 0),
    },
}
_FILLER = re.compile(r"\b(cell|battery|batt?|pack|hv|terminal|measured|meas|actual|in)\b")


def symbol_of(quantity: str, text: str) -> str | None:
    units = UNITS.get(quantity, {})
    return next((symbol for symbol, unit in units.items() if re.fullmatch(unit[0], letters(text))), None)


def letters(unit: str) -> str:
    unit = re.sub("[µμ]", "u", unit).replace("℃", "c").replace("℉", "f")
    if re.fullmatch(r"\W*[?\ufffd]A\W*", unit):  # A lost micro sign must not turn into amperes.
        return "?a"
    return re.sub(r"[^a-z%/]", "", unit.lower()).removeprefix("in")


def is_unit(text: str) -> bool:
    return any(symbol_of(quantity, text) for quantity in UNITS)


def split_header(header: str, quantity: str) -> tuple[str, str]:
    """Return the name in lower-case words, and the unit as written (empty if there is none)."""
    name, unit = header, ""
    if match := re.fullmatch(r"(.*?)[(\[{]([^(\[{]*)[)\]}]\W*", header) or re.fullmatch(r"(.*)/(.*)", header):
        name, unit = match[1], match[2]
    if not letters(unit):
        spaced = re.sub(r"(?<=[a-z]{2})(?<!deg)(?=[A-Z])", " ", name)
        words = re.findall(r"[^\W_]+", spaced)
        for count in (2, 1):
            tail = "".join(words[-count:])
            if not re.search(r"\d", tail) and symbol_of(quantity, tail):
                name, unit = " ".join(words[:-count]), tail
                break
    name = " ".join(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name))).lower()
    return " ".join(_FILLER.sub("", name).split()), unit if letters(unit) else ""


def unit_scales(quantity: str) -> dict[str, float]:
    return {symbol: scale for symbol, (_, scale, _) in UNITS[quantity].items()}
