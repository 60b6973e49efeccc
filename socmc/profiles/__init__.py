"""Loads: the current that a simulated cell carries.

A `Profile` is prescribed: its current is known before the run. A `Duty` responds to the cell. It is written in words,
which `phrases` parses and `schedule` turns into tables.
"""

from collections.abc import Mapping

from socmc.profiles.base import Profile
from socmc.profiles.duty import Duty
from socmc.profiles.laboratory import Charge, Constant, Dst, Hppc, Pulse
from socmc.profiles.measured import Measured
from socmc.profiles.registry import PRESCRIBED, load_from_mapping
from socmc.profiles.road import Drive, Nedc, RandomDrive
from socmc.profiles.sequence import Sequence

__all__ = [
    "PROFILES",
    "Charge",
    "Constant",
    "Drive",
    "Dst",
    "Duty",
    "Hppc",
    "Measured",
    "Nedc",
    "Profile",
    "Pulse",
    "RandomDrive",
    "Sequence",
    "profile_from_mapping",
]

PROFILES: dict[str, type[Profile] | type[Duty]] = {**PRESCRIBED, "steps": Duty}
"""The class of each built-in load, by the name that `profile=NAME` takes. `Measured` is not included."""


def profile_from_mapping(mapping: Mapping[str, object]) -> Profile | Duty:
    """Build a load from plain data, such as `{"name": "pulse", "rest_s": 60}`.

    Args:
        mapping: The key `name`, which is one of the names in `PROFILES`, and any fields of that load. Each of the
            `parts` of a sequence is such a mapping too.

    Returns:
        The load, which a `Study` takes as its `profile`.
    """
    return load_from_mapping(mapping, PROFILES)
