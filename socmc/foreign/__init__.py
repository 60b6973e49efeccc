"""Estimators that are not written in JAX. Each runs in worker processes, which share memory with socmc.

`firmware` and `function` are the two kinds. `pool` and `worker` are socmc's side of the processes, and `worker.c` and
`python_worker.py` are the programs in them. `exchange` states the protocol.
"""

from socmc.foreign.base import Foreign
from socmc.foreign.firmware import Firmware
from socmc.foreign.function import PythonFunction

FOREIGN: dict[str, type[Foreign]] = {cls._METHOD: cls for cls in (Firmware, PythonFunction)}

__all__ = ["Firmware", "PythonFunction"]
