"""One metric as a function of the factors' values. Sobol indices, worst cases and rare failures are all built on it."""

import math
from collections.abc import Sequence

import numpy as np

from socmc.array_types import Columns
from socmc.engine.batch import Batch
from socmc.engine.devices import Engine, as_engine
from socmc.errors import InputError, check_name
from socmc.metrics.totals import DIVERGED_ERROR
from socmc.results.statistics import ERROR
from socmc.scenarios.distributions import Grid, correlate, extremes
from socmc.scenarios.factors import FACTORS
from socmc.scenarios.sampling import Draws
from socmc.study.plan import Plan
from socmc.support.wording import listed

DEFAULT_METRIC = ERROR
SOC_METRICS = (
    ERROR,
    "rmse",
    "mae",
    "max_abs_error",
    "final_error",
    "rmse_converged",
    "max_abs_error_converged",
    "rmse_after_deadline",
    "jitter",
    "max_jump",
    "max_cell_error",
)
"""The metrics that are errors of SOC, and so can be compared with the band."""
_METRICS = (*SOC_METRICS, "iae", "ise", "convergence_time_s", "settling_time_s", "recovery_time_s", "voltage_rmse_v")


class MetricEvaluator:
    """Runs scenarios whose factors the caller chooses.

    `most_at_once` is the most scenarios that one call will ask for. A GPU runs so many as one batch.
    """

    def __init__(self, plan: Plan, metric: str, engine: Engine | None, most_at_once: int) -> None:
        plan.check_has_one_load("this analysis")
        self.metric = _checked_metric(metric, plan)
        self.batch = Batch(plan, as_engine(engine), most_at_once)
        self.sampling = plan.situation.sampling
        self.evaluations = 0
        """The number of scenarios that have been run so far."""
        ranges = {name: extremes(each, FACTORS[name]) for name, each in self.sampling.uncertainty.items()}
        self.varying = [name for name, (low, high) in ranges.items() if low < high]
        """The factors that can have more than one value."""
        self._duration_s = plan.situation.timing.duration_s

    def draws_at(self, quantiles: np.ndarray) -> Columns:
        """The value of every factor. `quantiles` has a row for each scenario and a column for each varying factor."""
        uncertainty = self.sampling.uncertainty
        correlated = correlate(uncertainty, dict(zip(self.varying, quantiles.T)))
        draws = {}
        for name, distribution in uncertainty.items():
            quantile = correlated.get(name, np.full(len(quantiles), 0.5))
            if isinstance(distribution, Grid):
                points = np.sort(distribution.points).astype(float)
                draws[name] = points[np.minimum(quantile * len(points), len(points) - 1).astype(int)]
            else:
                draws[name] = distribution.quantile(quantile, FACTORS[name])
        return draws

    def run(self, label: str, draws: Draws, indices: np.ndarray) -> Columns:
        """One estimator's results in the scenarios with these draws. The indices give the scenarios their noise."""
        return self.run_each([label], draws, indices)[label]

    def run_each(self, labels: Sequence[str], draws: Draws, indices: np.ndarray) -> dict[str, Columns]:
        """The same as `run`, for several estimators at once."""
        self.evaluations += len(indices)
        totals = self.batch.totals(labels, indices, draws)
        return {label: self.batch.columns(totals[label]) for label in labels}

    def metric_values(self, results: Columns) -> np.ndarray:
        """The metric in each scenario. It is infinite after a divergence, and for a time that was never reached."""
        values = np.nan_to_num(results[self.metric].astype(float), nan=math.inf)
        if self.metric == "recovery_time_s":  # A scenario that did not meet its fault has nothing to recover from.
            return np.where(results["faulted"], values, 0.0)
        if self.metric == "jitter":  # Nor has one that ended before the deadline any jitter after it.
            return np.where((results["status"] == "ok") & np.isinf(values), 0.0, values)
        return values

    @property
    def largest_value(self) -> float:
        """The finite value that replaces an infinite metric where a mean or a variance is needed."""
        is_error = self.metric in (*SOC_METRICS, "voltage_rmse_v")
        return DIVERGED_ERROR if is_error else self._duration_s


def _checked_metric(metric: object, plan: Plan) -> str:
    """Return `metric` if it is the name of a metric that this plan's results have."""
    name = check_name("metric", metric, _METRICS)
    situation = plan.situation
    if name == "voltage_rmse_v" and plan.builds:
        raise InputError(f"metric: there is no predicted voltage from {listed(plan.builds)}. Choose another.")
    if name == "recovery_time_s" and not situation.sensors.fault:
        raise InputError("metric: there is nothing to recover from. Set a fault, such as fault=current_stuck.")
    if name == "max_cell_error" and (situation.model.is_replay or not situation.scoring.is_pack):
        raise InputError("metric: max_cell_error takes a simulated pack. Set pack.series, and replay no log.")
    return name
