"""Why an estimator fails, how badly, how often, and how well any could do."""

from socmc.analysis.analyze import analyze
from socmc.analysis.failure import failure_probability
from socmc.analysis.sensitivity import sensitivity
from socmc.analysis.worst_case import WorstCase, worst_case

__all__ = ["WorstCase", "analyze", "failure_probability", "sensitivity", "worst_case"]
