"""Why an estimator fails, how badly, how often, how well any could do, and what changed between runs."""

from socmc.analysis.analyze import analyze
from socmc.analysis.compare import Comparison, compare
from socmc.analysis.device_check import check_gpu
from socmc.analysis.failure import failure_probability
from socmc.analysis.sensitivity import sensitivity
from socmc.analysis.worst_case import WorstCase, worst_case

__all__ = [
    "Comparison",
    "WorstCase",
    "analyze",
    "check_gpu",
    "compare",
    "failure_probability",
    "sensitivity",
    "worst_case",
]
