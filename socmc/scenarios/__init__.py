"""What is drawn for each scenario: the factors with their distributions, the noise, and the time of a fault."""

from socmc.cell.mismatch import Mismatch
from socmc.scenarios.distributions import (
    Fixed,
    Grid,
    LogUniform,
    Normal,
    Uniform,
    UniformWithEnds,
    fitted,
    fitted_factors,
)
from socmc.scenarios.faults import Fault
from socmc.scenarios.shapes import Shapes
from socmc.scenarios.situations import Situations, SituationSteps

__all__ = [
    "Fault",
    "Fixed",
    "Grid",
    "LogUniform",
    "Mismatch",
    "Normal",
    "Shapes",
    "SituationSteps",
    "Situations",
    "Uniform",
    "UniformWithEnds",
    "fitted",
    "fitted_factors",
]
