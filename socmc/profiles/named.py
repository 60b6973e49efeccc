"""Prescribed loads by name: from plain data, and as the steps of a duty drive them."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

from socmc.errors import InputError, check_name
from socmc.profiles.base import Profile
from socmc.profiles.bench import Charge, Constant, Dst, Hppc, Pulse
from socmc.profiles.measured import Measured
from socmc.profiles.road import Drive, Nedc, RandomDrive
from socmc.profiles.sequence import Sequence, naming_part

PRESCRIBED: dict[str, type[Profile]] = {
    "constant": Constant,
    "pulse": Pulse,
    "hppc": Hppc,
    "dst": Dst,
    "nedc": Nedc,
    "drive": Drive,
    "random_drive": RandomDrive,
    "charge": Charge,
    "sequence": Sequence,
}
_NEED_KEYS = {"drive": "path:udds.csv", "sequence": "parts:[...]", "log": "source:us06.csv"}


def from_mapping(mapping: Any, kinds: Mapping[str, Any]) -> Any:
    """One of `kinds`, from its `name` and fields. The `parts` of a sequence are such mappings too."""
    if not isinstance(mapping, Mapping) or "name" not in mapping:
        raise InputError(f"profile must be a mapping with a name, as in {{name:dst}}, not {mapping!r}.")
    settings = dict(mapping)
    kind = kinds[check_name("profile.name", settings.pop("name"), kinds)]
    for key in settings:
        check_name(f"profile.{key}", key, (field.name for field in fields(kind)))
    if kind is Measured and "source" not in settings:
        raise InputError(f"profile.source is not set. Give the log's file, as in {_NEED_KEYS['log']}.")
    parts = settings.get("parts")
    if isinstance(parts, Iterable) and not isinstance(parts, str | Mapping):
        settings["parts"] = []
        for index, part in enumerate(parts):
            with naming_part(index):
                settings["parts"].append(from_mapping(part, PRESCRIBED))
    return kind(**settings)


def own_loads(given: Any) -> dict[str, Profile] | None:
    """A duty's `loads`."""
    if given is not None and not isinstance(given, Mapping):
        raise InputError(f"profile.loads must give loads by name, as in {{city:{{name:dst,c_rate:2}}}}; not {given!r}.")
    loads = {}
    for name, load in (given or {}).items():
        try:
            loads[str(name)] = load if isinstance(load, Profile) else from_mapping(load, PRESCRIBED | {"log": Measured})
            _check_repeats_alike(loads[str(name)])
        except InputError as error:
            raise InputError(re.sub(r"^profile\b", f"profile.loads.{name}", str(error))) from None
    return loads or None


def _check_repeats_alike(load: Profile) -> None:
    if load.final_soc is not None:
        raise InputError("profile.final_soc is counted on the nominal cell. End the step instead, as in 'until 30%'.")
    if isinstance(load, Measured) and load.as_logged:
        raise InputError("profile.as_logged cannot apply to one step among others. Drop it.")
    for part in load.parts if isinstance(load, Sequence) else ():
        _check_repeats_alike(part)


def driven_load(name: str, own: Mapping[str, Profile], c_rate: float) -> Profile:
    """One of a duty's own loads, a file of speeds, or a built-in load with its default keys."""
    if name in own:
        return own[name]
    if Path(name).suffix:
        return Drive(path=name, c_rate=c_rate)
    if keys := _NEED_KEYS.get(name.lower()):
        raise InputError(f"that load needs keys. Add 'profile.loads={{{name}:{{name:{name.lower()},{keys}}}}}'.")
    plain = [each for each in PRESCRIBED if each not in _NEED_KEYS]
    return PRESCRIBED[check_name("its load", name.lower(), [*plain, *own])](c_rate=c_rate)
