"""The name and the unit with which a report shows each metric. A metric is a column of the results."""

import math
from typing import NamedTuple

from socmc.results.statistics import ERROR

_METRIC_NAMES = {
    "rmse": "RMSE",
    "mae": "mean absolute error",
    "max_abs_error": "largest error",
    ERROR: "largest error after the deadline",
    "final_error": "final error",
    "convergence_time_s": "time to reach the band",
    "settling_time_s": "settling time",
    "voltage_rmse_v": "voltage RMSE",
    "max_cell_error": "worst cell's error",
    "max_jump": "largest jump",
    "recovery_time_s": "time to recover",
    "rmse_after_deadline": "RMSE after the deadline",
    "jitter": "jitter",
}


class DisplayUnit(NamedTuple):
    name: str
    scale: float
    """A stored value is multiplied by this to get it in this unit."""


def metric_name(metric: str) -> str:
    return _METRIC_NAMES.get(metric, metric)


def metric_unit(metric: str) -> DisplayUnit:
    if metric.endswith("_s") or metric in ("iae", "ise"):
        return DisplayUnit("s", 1.0)
    if metric == "voltage_rmse_v":
        return DisplayUnit("mV", 1e3)
    return DisplayUnit("points", 100.0)


def with_unit(metric: str, value: float) -> str:
    """A value of the metric as text, with three significant digits and its unit."""
    if math.isinf(value):
        return "unbounded"
    unit = metric_unit(metric)
    rounded = float(f"{unit.scale * value:.3g}")  # Formatted again below, so that 1230 does not read 1.23e+03.
    return f"{rounded:g} {unit.name}"
