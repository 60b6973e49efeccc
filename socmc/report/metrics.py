"""The results' columns as a report names and measures them."""

import math

from socmc.results.summary import ERROR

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
}


def metric_name(metric: str) -> str:
    return _METRIC_NAMES.get(metric, metric)


def metric_unit(metric: str) -> tuple[str, float]:
    """The unit in which a results column is shown, and the factor that converts to it."""
    others = {"iae": ("s", 1.0), "ise": ("s", 1.0), "voltage_rmse_v": ("mV", 1e3)}
    return ("s", 1.0) if metric.endswith("_s") else others.get(metric, ("points", 100.0))


def measure(metric: str, value: float) -> str:
    unit, factor = metric_unit(metric)
    return "unbounded" if math.isinf(value) else f"{float(f'{factor * value:.3g}'):g} {unit}"
