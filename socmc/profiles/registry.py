"""Every load by name."""

from collections.abc import Mapping
from typing import Any

from socmc.profiles.base import Profile
from socmc.profiles.duty import Duty
from socmc.profiles.named import PRESCRIBED, from_mapping

PROFILES: dict[str, type[Profile] | type[Duty]] = {**PRESCRIBED, "steps": Duty}


def profile_from_mapping(mapping: Mapping[str, Any]) -> Profile | Duty:
    """Build a load from its `name` and fields. The `parts` of a sequence are such mappings too."""
    return from_mapping(mapping, PROFILES)
