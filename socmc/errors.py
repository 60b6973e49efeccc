"""The error and warning that a user's input can draw, and the checks that raise them."""

import difflib
import math
from collections.abc import Iterable
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import Any, TypeVar

T = TypeVar("T")


class InputError(ValueError):
    """The error that socmc raises for a mistake in a setting or a file.

    The message names the key, or the file and the row, and says what to do. The class is a kind of `ValueError`.
    """


class SocmcWarning(UserWarning):
    """The category of socmc's warnings. The run continues, but its results may not mean what you expect."""


def check_name(key: str, name: object, choices: Iterable[str]) -> str:
    """Return `name` if it is one of `choices`; otherwise suggest the nearest."""
    known = list(choices)
    if isinstance(name, str) and name in known:
        return name
    nearest = difflib.get_close_matches(str(name).lower(), known, n=1, cutoff=0.5)
    hint = f" Did you mean '{nearest[0]}'?" if nearest else ""
    raise InputError(f"{key}: unknown name '{name}'.{hint} Choose from: {', '.join(known)}.")


def check_number(
    key: str, value: object, *, above: float = -math.inf, at_least: float = -math.inf, at_most: float = math.inf
) -> float:
    """Return `value` as a float if it is a finite number within the limits."""
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"{key} must be a finite number, not {value!r}.")
    number = float(value)
    for broken, rule in (
        (number <= above, f"above {above:g}"),
        (number < at_least, f"at least {at_least:g}"),
        (number > at_most, f"at most {at_most:g}"),
    ):
        if broken:
            hint = f" It is a fraction: write {number / 100:g} for {number:g}%." if at_most == 1 < number <= 100 else ""
            raise InputError(f"{key} must be {rule}, not {number:g}.{hint}")
    return number


def check_fraction(key: str, value: object) -> float:
    """Return `value` if it lies in [0, 1], as a SOC does."""
    return check_number(key, value, at_least=0, at_most=1)


def check_count(key: str, value: object, *, at_least: int = 1, at_most: float = math.inf) -> int:
    """Return `value` as an int if it is a whole number within the limits; 1e6 counts as whole."""
    number = check_number(key, value, at_least=at_least, at_most=at_most)
    if not number.is_integer():
        raise InputError(f"{key} must be a whole number, not {number:g}.")
    return int(number)


def check_flag(key: str, value: object) -> bool:
    """Return `value` if it is true or false."""
    if not isinstance(value, bool):
        raise InputError(f"{key} must be true or false, not {value!r}.")
    return value


def as_list(node: Any) -> list[Any]:
    """One entry stands for a list of one."""
    return list(node) if isinstance(node, list | tuple) else [] if node is None else [node]


def wrong_type(key: str, value: object, wanted: str) -> InputError:
    """The error for a Python argument of the wrong kind."""
    simple = value is None or isinstance(value, str | Real)
    given = f"the class {value.__name__}" if isinstance(value, type) else f"a {type(value).__name__}"
    return InputError(f"{key} must be {wanted}, not {repr(value) if simple else given}.")


def check_type(key: str, value: object, kind: type[T]) -> T:
    """Return `value` if it is a `kind`."""
    if not isinstance(value, kind):
        raise wrong_type(key, value, f"{'an' if kind.__name__[0] in 'AEIOU' else 'a'} {kind.__name__}")
    return value


def check_path(key: str, value: object) -> Path:
    """Return `value` as a path, with `~` expanded."""
    if not isinstance(value, str | PathLike):
        raise wrong_type(key, value, "a path")
    return Path(value).expanduser()
