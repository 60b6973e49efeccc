"""Released names whose code has moved. They keep working, and socmc's own code does not use them."""

import importlib
from typing import Any

_MOVED = {
    "socmc.results.check_requirements": "socmc.verdict.judge",
    "socmc.results.summarize": "socmc.verdict.judge",
}
"""Each released name, with the module that has it now."""


def moved_name(module: str, name: str) -> Any:
    """For the `__getattr__` of a module that has lost a name to a package that comes after it."""
    if (home := _MOVED.get(f"{module}.{name}")) is None:
        raise AttributeError(f"module '{module}' has no attribute '{name}'")
    return getattr(importlib.import_module(home), name)
