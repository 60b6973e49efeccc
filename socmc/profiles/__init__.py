"""Loads: the current that a simulated cell carries."""

from socmc.profiles.base import Profile
from socmc.profiles.bench import Charge, Constant, Dst, Hppc, Pulse
from socmc.profiles.duty import Duty
from socmc.profiles.measured import Measured
from socmc.profiles.registry import PROFILES, profile_from_mapping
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
