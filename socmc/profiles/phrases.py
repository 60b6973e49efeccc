"""Parsing one step of a duty from its words, such as "Charge at 0.5C for 2 hours or until 4.1V"."""

import math
import re
from typing import NamedTuple

from socmc.errors import InputError, check_name

DAY_S = 86400.0

_EXAMPLES = {
    "discharge": "Discharge at 1C until 3.0V",
    "charge": "Charge at 0.5C for 2 hours or until 80%",
    "hold": "Hold at 4.1V until C/50",
    "rest": "Rest for 60 seconds",
    "sleep": "Sleep for 8 hours",
    "drive": "Drive dst at 2C until 30%",
}
_UNITS = {
    r"s|secs?|seconds?": ("s", 1.0),
    r"m|mins?|minutes?": ("s", 60.0),
    r"h|hrs?|hours?": ("s", 3600.0),
    r"d|days?": ("s", DAY_S),
    r"weeks?": ("s", 7 * DAY_S),
    r"%( ?soc)?": ("soc", 0.01),
    "c": ("C", 1.0),
    "a": ("A", 1.0),
    "ma": ("A", 1e-3),
    "w": ("W", 1.0),
    "mw": ("W", 1e-3),
    "kw": ("W", 1e3),
    "v": ("V", 1.0),
    "mv": ("V", 1e-3),
    "megawatts?": ("W", 1e6),
    "ohms?|ω": ("Ohm", 1.0),
    "mohms?|mω": ("Ohm", 1e-3),
    "kohms?|kω": ("Ohm", 1e3),
    "megaohms?": ("Ohm", 1e6),
}
"""The spellings of each unit, with its base unit and its size in that base unit."""
_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?"
_SIDES = {"above": 1, ">": 1, ">=": 1, "below": -1, "<": -1, "<=": -1}
_LOAD_UNITS = ("C", "A", "W")
_LEVEL_UNITS = {"discharge": (*_LOAD_UNITS, "Ohm"), "charge": _LOAD_UNITS, "drive": _LOAD_UNITS, "hold": ("V",)}
"""The units that may follow "at", for each verb that takes a level."""
_END_UNITS = {"hold": ("time of day", "soc", "C", "A"), "sleep": ("time of day",)}
"""The units that may follow "until", for the verbs that do not take the usual ones."""
_USUAL_END_UNITS = ("time of day", "soc", "V")
_IN_WORDS = {
    "soc": "a SOC",
    "V": "a voltage",
    "C": "a current",
    "A": "a current",
    "W": "a power",
    "s": "a length",
    "Ohm": "a resistance",
}
_PERIOD = re.compile(r"\s*\(([^()]*) period\)\s*$", re.IGNORECASE)
_MEGA = {r"(?<![A-Za-z])MW\b": "megawatt", r"(?<![A-Za-z])M(Ohm|Ω)s?\b": "megaohm"}
"""Units are read in any case, but for these: a capital M is a million there, and a small one a thousandth."""


class Amount(NamedTuple):
    """A value that is drawn uniformly between `low` and `high`, in each scenario and each time that the step runs."""

    low: float
    high: float
    unit: str
    """`s`, `time of day`, `soc`, `C`, `A`, `W`, `V` or `Ohm`."""


class End(NamedTuple):
    """A condition that ends a step."""

    amount: Amount
    side: int
    """1 if the step ends above the amount, -1 if below, and 0 if the words do not say which."""


class _WrittenValue(NamedTuple):
    value: float
    """It is in the base unit."""
    unit: str
    """The base unit."""
    scale: float
    """The size of the written unit, in the base unit."""


class Phrase(NamedTuple):
    """One step, parsed."""

    verb: str
    level: Amount | None
    length: Amount | None
    ends: tuple[End, ...]
    loads: tuple[str, ...]
    """The names of the loads that the step may drive. One of them is drawn each time."""
    from_anywhere: bool
    """Whether the load starts at a random place in its cycle."""


def parse(text: str) -> Phrase:
    """If the words are wrong, the InputError says what is wrong. The caller must add which step it is."""
    if period := _PERIOD.search(text):  # In PyBaMM it is how often results are stored. It does not change the load.
        _length(period[1])
        text = text[: period.start()]
    head, *clauses = re.split(r" (?:or )?(for|until) ", " ".join(text.split()), flags=re.IGNORECASE)
    verb, _, rest = head.partition(" ")
    verb = check_name("its first word", verb.lower(), _EXAMPLES)
    rest, anywhere = re.subn(r"(?i) ?\bfrom anywhere\b", "", rest)
    driven, *level = re.split(r"(?i)(?:^| )at ", rest, maxsplit=1)
    if verb == "drive":
        is_well_formed = bool(driven)
    else:
        is_well_formed = not driven and not anywhere and bool(level) == (verb in _LEVEL_UNITS)
    if not is_well_formed:
        raise InputError(f'it should read like "{_EXAMPLES[verb]}".')

    if verb in ("charge", "discharge") and _amount(level[0]).unit == "V":
        verb = "hold"

    keywords, arguments = clauses[::2], clauses[1::2]
    lengths = [_length(words) for keyword, words in zip(keywords, arguments) if keyword.lower() == "for"]
    untils = [words for keyword, words in zip(keywords, arguments) if keyword.lower() == "until"]
    if len(lengths) > 1:
        raise InputError("it has two lengths. For one that is drawn, write as in 'for 10 to 40 minutes'.")
    if not clauses and verb != "drive":
        raise InputError(f'it would never end. Add "for" or "until", as in "{_EXAMPLES[verb]}".')
    return Phrase(
        verb=verb,
        level=_level(verb, level[0]) if level else None,
        length=lengths[0] if lengths else None,
        ends=tuple(_end(verb, each) for words in untils for each in re.split("(?i) or ", words)),
        loads=tuple(re.split("(?i) or ", driven)) if driven else (),
        from_anywhere=bool(anywhere),
    )


def _length(words: str) -> Amount:
    length = _amount(words)
    if length.unit != "s" or length.high == 0:
        raise InputError(f"'for {words}' is no length of time. Write as in 'for 10 minutes'.")
    return length


def _level(verb: str, words: str) -> Amount:
    level, units = _amount(words), _LEVEL_UNITS[verb]
    if level.unit not in units:
        raise InputError(f"'at {words}' must be in {', '.join(units)}, as in \"{_EXAMPLES[verb]}\".")
    if level.unit == "Ohm" and level.low == 0:
        raise InputError(f"'at {words}' is a short circuit. Give a resistance above 0.")
    if level.high == 0:
        raise InputError(f"nothing would flow 'at {words}'. Use Rest or Sleep.")
    return level


def _end(verb: str, words: str) -> End:
    worded = re.fullmatch(r"(?i)(above|below|[<>]=?)? ?(.*)", words)
    assert worded
    side = _SIDES.get((worded[1] or "").lower(), 0)
    amount = _amount(worded[2])
    if amount.unit not in _END_UNITS.get(verb, _USUAL_END_UNITS):
        raise InputError(f'it cannot end at {_IN_WORDS[amount.unit]}. Write as in "{_EXAMPLES[verb]}".')
    if amount.unit == "soc" and amount.high > 1:
        raise InputError(f"'until {words}' is beyond full.")
    if amount.unit in ("A", "C") and (amount.low == 0 or side > 0):
        raise InputError("it would never end, since a hold's current only tends to 0. Write 'until C/50' or such.")
    if verb == "rest" and amount.unit != "time of day" and not side:
        raise InputError(f"a rest may move either way. Write 'until above {words}' or 'until below {words}'.")
    return End(amount, side)


def _amount(words: str) -> Amount:
    """Parse one value, or two with "to" between them. If the first has no unit, it has that of the second."""
    spelled = words
    for symbol, name in _MEGA.items():
        spelled = re.sub(symbol, name, spelled)
    first, _, last = spelled.lower().partition(" to ")
    high = _value(last or first, words)
    low = high._replace(value=float(first) * high.scale) if re.fullmatch(_NUMBER, first) else _value(first, words)
    if low.unit != high.unit or low.value > high.value:
        raise InputError(f"'{words}' must go from the lesser to the greater, in like units.")
    return Amount(low.value, high.value, high.unit)


def _value(text: str, words: str) -> _WrittenValue:
    """Parse `text`, which is a part of `words`. A message quotes all of those."""
    if found := re.fullmatch(r"([01]?\d|2[0-4]):([0-5]\d)", text):
        return _WrittenValue(3600.0 * int(found[1]) + 60 * int(found[2]), "time of day", 3600.0)
    if (found := re.fullmatch(rf"c ?/ ?({_NUMBER})", text)) and float(found[1]):
        return _WrittenValue(1 / float(found[1]), "C", 1.0)
    if (found := re.fullmatch(rf"({_NUMBER}) ?(.*)", text)) and math.isfinite(float(found[1])):
        for spellings, (unit, scale) in _UNITS.items():
            if re.fullmatch(spellings, found[2]):
                return _WrittenValue(float(found[1]) * scale, unit, scale)
    raise InputError(
        f"'{words}' is not understood. Write a number without a sign and its unit, as in 1C, C/20, 2.5A, 5W, 4.1V, "
        "80%, 10 minutes or 7:30; or a range, as in 6 to 10 hours."
    )
