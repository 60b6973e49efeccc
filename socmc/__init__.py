"""Monte Carlo robustness studies of battery state-of-charge estimators."""

import importlib.util
from typing import TYPE_CHECKING, Any

from socmc.errors import InputError, SocmcWarning
from socmc.support import xla_settings as _xla_settings

if TYPE_CHECKING:
    from socmc.engine.devices import Engine
    from socmc.results.collect import load_runs
    from socmc.study import Study
    from socmc.study.contract import check_estimator
    from socmc.sweeps.run import simulate, sweep, trace
    from socmc.verdict.judge import summarize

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
    "Engine": "socmc.engine.devices",
    "Study": "socmc.study",
    "check_estimator": "socmc.study.contract",
    "load_runs": "socmc.results.collect",
    "simulate": "socmc.sweeps.run",
    "summarize": "socmc.verdict.judge",
    "sweep": "socmc.sweeps.run",
    "trace": "socmc.sweeps.run",
}


def __getattr__(name: str) -> Any:
    """Load a name or a package when it is first used, since JAX takes seconds."""
    if name in _HOMES:
        return getattr(importlib.import_module(_HOMES[name]), name)
    if name.startswith("_") or not importlib.util.find_spec(f"socmc.{name}"):
        raise AttributeError(f"module 'socmc' has no attribute '{name}'")
    return importlib.import_module(f"socmc.{name}")


_xla_settings.configure()
