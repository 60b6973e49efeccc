"""The prescribed loads by name, and building a load from a mapping of its keys."""

from collections.abc import Iterable, Mapping
from dataclasses import fields
from typing import TypeVar

from socmc.errors import InputError, check_name
from socmc.profiles.base import Profile
from socmc.profiles.laboratory import Charge, Constant, Dst, Hppc, Pulse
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
REQUIRED_KEYS = {"drive": "path:udds.csv", "sequence": "parts:[...]", "log": "source:us06.csv"}
"""The loads that have a key without a default, each with an example of that key for messages."""

LoadType = TypeVar("LoadType")


def load_from_mapping(mapping: object, kinds: Mapping[str, type[LoadType]]) -> LoadType:
    """Build one of `kinds` from its `name` and fields. The `parts` of a sequence are such mappings too."""
    if not isinstance(mapping, Mapping) or "name" not in mapping:
        raise InputError(f"profile must be a mapping with a name, as in {{name:dst}}, not {mapping!r}.")
    settings = dict(mapping)
    kind = kinds[check_name("profile.name", settings.pop("name"), kinds)]
    known_keys = [field.name for field in fields(kind)]  # type: ignore[arg-type]
    for key in settings:
        check_name(f"profile.{key}", key, known_keys)
    if kind is Measured and "source" not in settings:
        raise InputError(f"profile.source is not set. Give the log's file, as in {REQUIRED_KEYS['log']}.")
    parts = settings.get("parts")
    if isinstance(parts, Iterable) and not isinstance(parts, str | Mapping):
        settings["parts"] = []
        for index, part in enumerate(parts):
            with naming_part(index):
                settings["parts"].append(load_from_mapping(part, PRESCRIBED))
    return kind(**settings)
