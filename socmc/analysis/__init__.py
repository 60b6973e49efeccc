"""The tasks that ask why an estimator fails, how badly and how often, how well any could do, and what has changed.

No module here may have the name of a public function. Both would be the same attribute of this package.
"""

from socmc.analysis.comparison.compare import Comparison, compare
from socmc.analysis.device_check import check_gpu
from socmc.analysis.gain_maps.axes import GainAxis
from socmc.analysis.gain_maps.run import gain_map
from socmc.analysis.model.analyze import analyze
from socmc.analysis.rare_failures import failure_probability
from socmc.analysis.sobol_indices import sensitivity
from socmc.analysis.worst_case_search import WorstCase, worst_case

__all__ = [
    "Comparison",
    "GainAxis",
    "WorstCase",
    "analyze",
    "check_gpu",
    "compare",
    "failure_probability",
    "gain_map",
    "sensitivity",
    "worst_case",
]
