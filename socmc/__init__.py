"""Monte Carlo robustness studies of battery state-of-charge estimators."""

from socmc.engine import backend as _backend

_backend.configure()
