"""`profile=steps`: a duty cycle in words.

A step may end on the cell's state, so each scenario goes through the steps on its own clock.
"""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, fields
from pathlib import Path

from socmc.errors import InputError, check_count, check_fraction, check_name, check_number, wrong_type
from socmc.profiles.base import Profile
from socmc.profiles.measured import Measured
from socmc.profiles.phrases import Phrase, parse
from socmc.profiles.registry import PRESCRIBED, REQUIRED_KEYS, load_from_mapping
from socmc.profiles.road import Drive
from socmc.profiles.sequence import Sequence

MOST_STEPS = 100_000
"""The limit for one pass, with the repeats of its groups written out. The compiled program holds them as a table."""
_MOST_REPEATS = 10_000_000
"""The repeats are counted in float32, which is exact up to this."""
_EXAMPLE = "'profile.steps=[Discharge at 1C until 3.0V,Rest for 10 minutes]'"


@dataclass(frozen=True)
class Group:
    """Steps that belong together. They are skipped unless all the conditions hold when the group is reached."""

    steps: "tuple[str | Group, ...]"
    repeat: int = 1
    chance: float | None = None
    every_days: float | None = None
    """The group runs the first time that it is reached after each multiple of this many days."""
    below_soc: float | None = None
    """The group runs only if the true cell's SOC is below this."""

    @property
    def is_conditional(self) -> bool:
        return (self.chance, self.every_days, self.below_soc) != (None, None, None)


@dataclass(frozen=True, kw_only=True)
class Duty:
    """A duty cycle that is written in words, and that responds to the cell. This is `profile=steps`.

    The steps run in order, `repeat` times or until `duration_s`, whichever comes first. If neither is set, they run
    once.
    """

    steps: tuple[str | Group, ...] = ()
    """The steps, in order. Each is a phrase such as "Charge at 0.5C until 4.1V", a list of steps, or a group. A group
    is a mapping with the key `steps`, and optionally `repeat`, `chance`, `every_days` and `below_soc`."""
    repeat: int | None = None
    """How many times the list of steps runs. With None, it repeats until `duration_s`, or runs once if that is None
    too."""
    duration_s: float | None = None
    """The length of the run in seconds, including the time asleep. If `repeat` is set too, the earlier end counts. None
    sets no such end."""
    c_rate: float = 1.0
    """The peak C-rate of a built-in load or a speed file, in a `Drive` step that has no "at". It is above 0 and at most
    1,000."""
    loads: Mapping[str, Profile] | None = None
    """Loads with their own settings, by name, for steps such as "Drive city". Each is a `Profile`, or a mapping such as
    `{name: dst, c_rate: 2}`. For a log, `source` is a path or a mapping of `log.*` keys. With None, steps can drive
    only built-in loads and speed files."""
    longest_step_s: float | None = None
    """The time limit of every step that states no length, in seconds. When it is reached, the next step begins. With
    None, the limit is one day, or three times the time that the step's rate needs for the whole capacity, if that is
    longer."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "steps", _checked_steps("profile.steps", self.steps))
        object.__setattr__(self, "loads", _checked_loads(self.loads))
        if self.repeat is not None:
            object.__setattr__(self, "repeat", check_count("profile.repeat", self.repeat, at_most=_MOST_REPEATS))
        for key in ("duration_s", "longest_step_s"):
            if getattr(self, key) is not None:
                check_number(f"profile.{key}", getattr(self, key), above=0)
        check_number("profile.c_rate", self.c_rate, above=0, at_most=1000)
        if _count_steps(self.steps) > MOST_STEPS:
            raise InputError(f"profile.steps has over {MOST_STEPS:,} steps in a pass. Repeat it with profile.repeat.")
        if unused := [name for name in self.loads or () if name not in self.driven()]:
            raise InputError(f'profile.loads.{unused[0]} is never driven. Add a step such as "Drive {unused[0]}".')

    def texts(self) -> list[str]:
        """List the steps as they are written. The results number the steps in this order, from 1.

        Returns:
            The phrase of each step. Repeats are not written out.
        """
        return texts_of(self.steps)

    def phrases(self) -> list[Phrase]:
        return list(map(parse, self.texts()))

    def groups(self) -> list[Group]:
        return [entry for entry in _entries(self.steps) if isinstance(entry, Group)]

    def driven(self) -> dict[str, Profile]:
        """Find the loads that the `Drive` steps use.

        Returns:
            Each load, by its name in the steps.
        """
        loads: dict[str, Profile] = {}
        for text in self.texts():
            with naming_step(text):
                loads |= {name: self._load_named(name) for name in parse(text).loads}
        return loads

    def files(self) -> tuple[Path, ...]:
        return tuple(dict.fromkeys(path for load in self.driven().values() for path in load.files()))

    def _load_named(self, name: str) -> Profile:
        """The name is that of one of `loads`, of a file of speeds, or of a built-in load with its default keys."""
        own = self.loads or {}
        if name in own:
            return own[name]
        if Path(name).suffix:
            return Drive(path=name, c_rate=self.c_rate)
        if keys := REQUIRED_KEYS.get(name.lower()):
            raise InputError(f"that load needs keys. Add 'profile.loads={{{name}:{{name:{name.lower()},{keys}}}}}'.")
        built_in = [each for each in PRESCRIBED if each not in REQUIRED_KEYS]
        return PRESCRIBED[check_name("its load", name.lower(), [*built_in, *own])](c_rate=self.c_rate)


@contextmanager
def naming_step(text: str) -> Iterator[None]:
    """Make errors about a step quote its words."""
    try:
        yield
    except InputError as error:
        raise InputError(f'profile.steps, "{text}": {error}') from None


def texts_of(steps: tuple[str | Group, ...]) -> list[str]:
    return [entry for entry in _entries(steps) if isinstance(entry, str)]


def _entries(steps: tuple[str | Group, ...]) -> Iterator[str | Group]:
    """Yield every step and group, at any depth, in the order in which they are written."""
    for entry in steps:
        yield entry
        if isinstance(entry, Group):
            yield from _entries(entry.steps)


def _count_steps(steps: tuple[str | Group, ...]) -> int:
    return sum(entry.repeat * _count_steps(entry.steps) if isinstance(entry, Group) else 1 for entry in steps)


def _checked_steps(key: str, given: object) -> tuple[str | Group, ...]:
    entries = [given] if isinstance(given, str | Mapping | Group) else given
    if not isinstance(entries, list | tuple) or not entries:
        raise InputError(f"{key} must list at least one step, as in {_EXAMPLE}.")
    return tuple(_checked_entry(f"{key}[{place}]", entry) for place, entry in enumerate(entries))


def _checked_entry(key: str, entry: object) -> str | Group:
    if isinstance(entry, str):
        with naming_step(entry):
            parse(entry)
        return entry
    if isinstance(entry, list | tuple):
        entry = Group(tuple(entry))
    elif isinstance(entry, Mapping):
        names = [field.name for field in fields(Group)]
        keys = {check_name(key, name, names): value for name, value in entry.items()}
        entry = Group(keys.pop("steps", ()), **keys)
    if not isinstance(entry, Group):
        raise wrong_type(key, entry, 'words such as "Rest for 60 seconds", or a group of steps')
    return Group(
        _checked_steps(f"{key}.steps", entry.steps),
        check_count(f"{key}.repeat", entry.repeat),
        None if entry.chance is None else check_fraction(f"{key}.chance", entry.chance),
        None if entry.every_days is None else check_number(f"{key}.every_days", entry.every_days, above=0),
        None if entry.below_soc is None else check_fraction(f"{key}.below_soc", entry.below_soc),
    )


def _checked_loads(given: object) -> dict[str, Profile] | None:
    if given is None:
        return None
    if not isinstance(given, Mapping):
        raise InputError(f"profile.loads must give loads by name, as in {{city:{{name:dst,c_rate:2}}}}; not {given!r}.")
    loads = {}
    for name, entry in given.items():
        try:
            load = entry if isinstance(entry, Profile) else load_from_mapping(entry, PRESCRIBED | {"log": Measured})
            _check_can_be_driven(load)
        except InputError as error:
            raise InputError(re.sub(r"^profile\b", f"profile.loads.{name}", str(error))) from None
        loads[str(name)] = load
    return loads or None


def _check_can_be_driven(load: Profile) -> None:
    """A step can drive only a load that is the same each time, whatever the state of the cell."""
    if load.final_soc is not None:
        raise InputError("profile.final_soc is counted on the nominal cell. End the step instead, as in 'until 30%'.")
    if isinstance(load, Measured) and load.as_logged:
        raise InputError("profile.as_logged cannot apply to one step among others. Drop it.")
    if isinstance(load, Sequence):
        for part in load.parts:
            _check_can_be_driven(part)
