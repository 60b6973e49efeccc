"""Loads by name."""

from collections.abc import Iterable, Mapping
from dataclasses import fields
from typing import Any

from socmc.errors import InputError, check_name
from socmc.profiles.base import Profile
from socmc.profiles.bench import Charge, Constant, Dst, Hppc, Pulse
from socmc.profiles.road import Drive, Nedc, RandomDrive
from socmc.profiles.sequence import Sequence, naming_part

PROFILES: dict[str, type[Profile]] = {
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


def profile_from_mapping(mapping: Mapping[str, Any]) -> Profile:
    """Build a load from its `name` and fields. The `parts` of a sequence are such mappings too."""
    if not isinstance(mapping, Mapping) or "name" not in mapping:
        raise InputError(f"profile must be a mapping with a name, as in {{name:dst}}, not {mapping!r}.")
    settings = dict(mapping)
    kind = PROFILES[check_name("profile.name", settings.pop("name"), PROFILES)]
    for key in settings:
        check_name(f"profile.{key}", key, (field.name for field in fields(kind)))
    parts = settings.get("parts")
    if isinstance(parts, Iterable) and not isinstance(parts, str | Mapping):
        settings["parts"] = []
        for index, part in enumerate(parts):
            with naming_part(index):
                settings["parts"].append(profile_from_mapping(part))
    return kind(**settings)
