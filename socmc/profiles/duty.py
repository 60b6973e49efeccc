"""`profile=steps`: a load in words, which each scenario goes through at the pace of its own cell."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from socmc.errors import InputError, check_count, check_fraction, check_name, check_number, wrong_type
from socmc.profiles.base import Profile
from socmc.profiles.named import driven_load, own_loads
from socmc.profiles.phrases import Phrase, parse

MOST_STEPS = 100_000
"""In one pass, with its groups' repeats written out. The compiled program holds them all as a table."""
_MOST_REPEATS = 10_000_000
"""Counted in float32."""
_EXAMPLE = """'profile.steps=["Discharge at 1C until 3.0V","Rest for 10 minutes"]'"""


@dataclass(frozen=True)
class Group:
    """Steps that belong together. They are skipped unless all the conditions hold as they come up."""

    steps: Any
    repeat: int = 1
    chance: float | None = None
    every_days: float | None = None
    """They run the first time that they come up after each multiple of this."""
    below_soc: float | None = None
    """Of the true cell."""

    @property
    def is_conditional(self) -> bool:
        return (self.chance, self.every_days, self.below_soc) != (None, None, None)


@dataclass(frozen=True, kw_only=True)
class Duty:
    """`steps` in order, `repeat` times or until `duration_s`, whichever comes first. With neither, they play once.

    A step is a phrase such as "Charge at 0.5C until 4.1V", a list of steps, or a mapping with the keys of a `Group`.
    """

    steps: Any = ()
    repeat: int | None = None
    duration_s: float | None = None
    """Sleep included."""
    c_rate: float = 1.0
    """The peak of a built-in load that is driven without an "at"."""
    loads: Any = None
    """Loads with keys of their own, by the names under which steps drive them."""
    longest_step_s: float | None = None
    """For a step without a length. By default a day, or three times what its rate takes to move the whole capacity."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "steps", _checked_steps("profile.steps", self.steps))
        object.__setattr__(self, "loads", own_loads(self.loads))
        if self.repeat is not None:
            object.__setattr__(self, "repeat", check_count("profile.repeat", self.repeat, at_most=_MOST_REPEATS))
        for key in ("duration_s", "longest_step_s"):
            if getattr(self, key) is not None:
                check_number(f"profile.{key}", getattr(self, key), above=0)
        check_number("profile.c_rate", self.c_rate, above=0, at_most=1000)
        if _size(self.steps) > MOST_STEPS:
            raise InputError(f"profile.steps has over {MOST_STEPS:,} steps in a pass. Repeat it with profile.repeat.")
        if unused := [name for name in self.loads or () if name not in self.driven()]:
            raise InputError(f'profile.loads.{unused[0]} is never driven. Add a step such as "Drive {unused[0]}".')

    def texts(self) -> list[str]:
        """Each step as it is written, once. Results count them from 1."""
        return texts_of(self.steps)

    def phrases(self) -> list[Phrase]:
        return list(map(parse, self.texts()))

    def groups(self) -> list[Group]:
        return [entry for entry in _entries(self.steps) if isinstance(entry, Group)]

    def driven(self) -> dict[str, Profile]:
        loads: dict[str, Profile] = {}
        for text in self.texts():
            with naming_step(text):
                loads |= {name: driven_load(name, self.loads or {}, self.c_rate) for name in parse(text).loads}
        return loads

    def files(self) -> tuple[Path, ...]:
        return tuple(dict.fromkeys(path for load in self.driven().values() for path in load.files()))


@contextmanager
def naming_step(text: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f'profile.steps, "{text}": {error}') from None


def texts_of(steps: tuple[str | Group, ...]) -> list[str]:
    return [entry for entry in _entries(steps) if isinstance(entry, str)]


def _entries(steps: tuple[str | Group, ...]) -> Iterator[str | Group]:
    for entry in steps:
        yield entry
        if isinstance(entry, Group):
            yield from _entries(entry.steps)


def _size(steps: tuple[str | Group, ...]) -> int:
    return sum(entry.repeat * _size(entry.steps) if isinstance(entry, Group) else 1 for entry in steps)


def _checked_steps(key: str, given: Any) -> tuple[str | Group, ...]:
    entries = [given] if isinstance(given, str | Mapping | Group) else given
    if not isinstance(entries, list | tuple) or not entries:
        raise InputError(f"{key} must list at least one step, as in {_EXAMPLE}.")
    return tuple(_checked_entry(f"{key}[{place}]", entry) for place, entry in enumerate(entries))


def _checked_entry(key: str, entry: Any) -> str | Group:
    if isinstance(entry, str):
        with naming_step(entry):
            parse(entry)
        return entry
    if isinstance(entry, list | tuple):
        entry = Group(entry)
    elif isinstance(entry, Mapping):
        names = [field.name for field in fields(Group)]
        entry = Group(**{"steps": (), **{check_name(key, name, names): value for name, value in entry.items()}})
    if not isinstance(entry, Group):
        raise wrong_type(key, entry, 'words such as "Rest for 60 seconds", or a group of steps')
    return Group(
        _checked_steps(f"{key}.steps", entry.steps),
        check_count(f"{key}.repeat", entry.repeat),
        None if entry.chance is None else check_fraction(f"{key}.chance", entry.chance),
        None if entry.every_days is None else check_number(f"{key}.every_days", entry.every_days, above=0),
        None if entry.below_soc is None else check_fraction(f"{key}.below_soc", entry.below_soc),
    )
