"""What differs between scenarios: factors, their distributions, the true cell and its sensors."""

from socmc.scenarios.distributions import Fixed, Grid, LogUniform, Normal, Uniform, fitted, fitted_factors
from socmc.scenarios.faults import Fault
from socmc.scenarios.mismatch import Mismatch
from socmc.scenarios.plant import Shapes

__all__ = [
    "Fault",
    "Fixed",
    "Grid",
    "LogUniform",
    "Mismatch",
    "Normal",
    "Shapes",
    "Uniform",
    "fitted",
    "fitted_factors",
]
