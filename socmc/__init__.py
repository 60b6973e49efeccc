"""Monte Carlo robustness studies of battery state-of-charge estimators."""

from socmc.contract import check_estimator
from socmc.engine import backend as _backend
from socmc.engine.batch import Engine
from socmc.errors import InputError, SocmcWarning
from socmc.runs import simulate, sweep, trace
from socmc.study import Study

__all__ = ["Engine", "InputError", "SocmcWarning", "Study", "check_estimator", "simulate", "sweep", "trace"]

_backend.configure()
