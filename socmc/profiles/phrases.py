"""One step of a duty, from its words: "Charge at 0.5C for 2 hours or until 4.1V"."""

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
}
_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?"
_SIDES = {"above": 1, ">": 1, ">=": 1, "below": -1, "<": -1, "<=": -1}
_LEVELS = {"discharge": "CAW", "charge": "CAW", "drive": "CAW", "hold": "V"}
"""The units that may follow "at"."""
_ENDS = {"hold": ("time of day", "soc", "C", "A"), "sleep": ("time of day",)}
_USUAL_ENDS = ("time of day", "soc", "V")
_IN_WORDS = {"soc": "a SOC", "V": "a voltage", "C": "a current", "A": "a current", "W": "a power", "s": "a length"}


class Amount(NamedTuple):
    """Drawn evenly between its ends, anew for each scenario and each time."""

    low: float
    high: float
    unit: str
    """`s`, `time of day`, `soc`, `C`, `A`, `W` or `V`."""


class End(NamedTuple):
    amount: Amount
    side: int
    """1 if the step ends above the amount, -1 if below, and 0 if the words leave that to the step."""


class Phrase(NamedTuple):
    verb: str
    level: Amount | None
    length: Amount | None
    ends: tuple[End, ...]
    loads: tuple[str, ...]
    """What is driven: one of these."""
    from_anywhere: bool


def parse(text: str) -> Phrase:
    """The message of an InputError says what is wrong, but not where."""
    if re.search(r"\(.*period\)", text):
        raise InputError("a step has no period of its own. Drop that, and set sample_period_s.")
    head, *clauses = re.split(r" (?:or )?(for|until) ", " ".join(text.split()), flags=re.IGNORECASE)
    verb, _, rest = head.partition(" ")
    verb = check_name("its first word", verb.lower(), _EXAMPLES)
    rest, anywhere = re.subn(r"(?i) ?\bfrom anywhere\b", "", rest)
    driven, *level = re.split(r"(?i)(?:^| )at ", rest, maxsplit=1)
    is_whole = bool(driven) if verb == "drive" else not (driven or anywhere) and bool(level) == (verb in _LEVELS)
    if not is_whole:
        raise InputError(f'it should read like "{_EXAMPLES[verb]}".')

    lengths = [_length(words) for word, words in zip(clauses[::2], clauses[1::2]) if word.lower() == "for"]
    untils = [words for word, words in zip(clauses[::2], clauses[1::2]) if word.lower() == "until"]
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
    level, units = _amount(words), list(_LEVELS[verb])
    if level.unit not in units:
        raise InputError(f"'at {words}' must be in {', '.join(units)}, as in \"{_EXAMPLES[verb]}\".")
    if level.high == 0:
        raise InputError(f"nothing would flow 'at {words}'. Use Rest or Sleep.")
    return level


def _end(verb: str, words: str) -> End:
    worded = re.fullmatch(r"(?i)(above|below|[<>]=?)? ?(.*)", words)
    assert worded
    amount, side = _amount(worded[2]), _SIDES.get((worded[1] or "").lower(), 0)
    if amount.unit not in _ENDS.get(verb, _USUAL_ENDS):
        raise InputError(f'it cannot end at {_IN_WORDS[amount.unit]}. Write as in "{_EXAMPLES[verb]}".')
    if amount.unit == "soc" and amount.high > 1:
        raise InputError(f"'until {words}' is beyond full.")
    if amount.unit in ("A", "C") and (amount.low == 0 or side > 0):
        raise InputError("it would never end, since a hold's current only tends to 0. Write 'until C/50' or such.")
    if verb == "rest" and amount.unit != "time of day" and not side:
        raise InputError(f"a rest may move either way. Write 'until above {words}' or 'until below {words}'.")
    return End(amount, side)


def _amount(words: str) -> Amount:
    """One value, or two with "to" between them, of which the first may leave its unit to the second."""
    first, _, last = words.lower().partition(" to ")
    high, unit, scale = _value(last or first, words)
    low, low_unit = (float(first) * scale, unit) if re.fullmatch(_NUMBER, first) else _value(first, words)[:2]
    if low_unit != unit or low > high:
        raise InputError(f"'{words}' must go from the lesser to the greater, in like units.")
    return Amount(low, high, unit)


def _value(text: str, words: str) -> tuple[float, str, float]:
    """In its base unit; that unit; and what one of the written unit is in it."""
    if found := re.fullmatch(r"([01]?\d|2[0-4]):([0-5]\d)", text):
        return 3600.0 * int(found[1]) + 60 * int(found[2]), "time of day", 3600.0
    if (found := re.fullmatch(rf"c ?/ ?({_NUMBER})", text)) and float(found[1]):
        return 1 / float(found[1]), "C", 1.0
    if (found := re.fullmatch(rf"({_NUMBER}) ?(.*)", text)) and math.isfinite(float(found[1])):
        for spellings, (unit, scale) in _UNITS.items():
            if re.fullmatch(spellings, found[2]):
                return float(found[1]) * scale, unit, scale
    raise InputError(
        f"'{words}' is not understood. Write a number without a sign and its unit, as in 1C, C/20, 2.5A, 5W, 4.1V, "
        "80%, 10 minutes or 7:30; or a range, as in 6 to 10 hours."
    )
