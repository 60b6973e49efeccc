"""Monte Carlo robustness studies of battery state-of-charge estimators."""

from socmc.contract import check_estimator
from socmc.engine import backend as _backend
from socmc.engine.devices import Engine
from socmc.errors import InputError, SocmcWarning
from socmc.results.collect import load_runs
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
    "sweep",
    "trace",
]

_backend.configure()
