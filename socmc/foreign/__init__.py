"""Estimators that are not written in JAX, and run in processes of their own."""

from socmc.foreign.base import Foreign
from socmc.foreign.firmware import Firmware
from socmc.foreign.function import PythonFunction

FOREIGN: dict[str, type[Foreign]] = {cls._METHOD: cls for cls in (Firmware, PythonFunction)}

__all__ = ["Firmware", "PythonFunction"]
