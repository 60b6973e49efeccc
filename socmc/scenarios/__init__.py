"""What is drawn for each scenario: the factors with their distributions, the noise, and the time of a fault."""

from socmc.cell.mismatch import Mismatch
from socmc.scenarios.distributions import Fixed, Grid, LogUniform, Normal, Uniform, fitted, fitted_factors
from socmc.scenarios.faults import Fault
from socmc.scenarios.shapes import Shapes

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
