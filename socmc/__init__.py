"""Monte Carlo robustness studies of battery state-of-charge estimators."""

import importlib.util
from typing import TYPE_CHECKING, Any

from socmc import backend as _backend
from socmc.errors import InputError, SocmcWarning

if TYPE_CHECKING:
    from socmc.contract import check_estimator
    from socmc.engine.devices import Engine
    from socmc.results.collect import load_runs, summarize
    from socmc.runs import simulate, sweep, trace
    from socmc.study import Study

__all__ = [
    "Engine",
    "InputError",
    "SocmcWarning",
    "Study",
    "check_estimator",
    "load_runs",
    "simulate",
    "summarize",
    "sweep",
    "trace",
]

_HOMES = {
    "Engine": "engine.devices",
    "Study": "study",
    "check_estimator": "contract",
    "load_runs": "results.collect",
    "summarize": "results.collect",
}


def __getattr__(name: str) -> Any:
    """Load a name or a package when it is first used, since JAX takes seconds."""
    if name in __all__:
        return getattr(importlib.import_module(f"socmc.{_HOMES.get(name, 'runs')}"), name)
    if name.startswith("_") or not importlib.util.find_spec(f"socmc.{name}"):
        raise AttributeError(f"module 'socmc' has no attribute '{name}'")
    return importlib.import_module(f"socmc.{name}")


_backend.configure()
