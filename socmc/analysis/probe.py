"""The engine as a function of chosen factor values, which is how the analyses use it."""

import math

import numpy as np

from socmc.engine.batch import Batch
from socmc.engine.devices import Engine, as_engine
from socmc.errors import InputError, check_name, check_type
from socmc.metrics.totals import DIVERGED_ERROR
from socmc.scenarios.distributions import Grid, correlate, extremes
from socmc.scenarios.factors import FACTORS
from socmc.study import Study
from socmc.support.wording import listed

DEFAULT_METRIC = "max_abs_error_after_deadline"
SOC_METRICS = (
    DEFAULT_METRIC,
    "rmse",
    "mae",
    "max_abs_error",
    "final_error",
    "rmse_converged",
    "max_abs_error_converged",
    "max_jump",
    "max_cell_error",
)
_METRICS = (*SOC_METRICS, "iae", "ise", "convergence_time_s", "settling_time_s", "recovery_time_s", "voltage_rmse_v")

Draws = dict[str, np.ndarray]


class Probe:
    """`widest` is the most scenarios that will be asked for at once, which a GPU then runs as one batch."""

    def __init__(self, study: Study, metric: str, engine: Engine | None, widest: int) -> None:
        self.study, self.metric = check_type("study", study, Study), check_name("metric", metric, _METRICS)
        if metric == "voltage_rmse_v" and study.plan.builds:
            raise InputError(f"metric: there is no predicted voltage from {listed(study.plan.builds)}. Choose another.")
        if metric == "recovery_time_s" and not study.fault:
            raise InputError("metric: there is nothing to recover from. Set a fault, such as fault=current_stuck.")
        if metric == "max_cell_error" and (study.log or not study.pack):
            raise InputError("metric: max_cell_error takes a simulated pack. Set pack.series, and replay no log.")
        self.batch, self.evaluations = Batch(study.plan, as_engine(engine), widest), 0
        ranges = {name: extremes(d, FACTORS[name]) for name, d in study.uncertainty.items()}
        self.varying = [name for name, (low, high) in ranges.items() if low < high]

    def draws(self, shares: np.ndarray) -> Draws:
        """The values at these quantiles, which have a row per scenario and a column per varying factor."""
        columns, found = correlate(self.study.uncertainty, dict(zip(self.varying, shares.T))), {}
        for name, distribution in self.study.uncertainty.items():
            share = columns.get(name, np.full(len(shares), 0.5))
            if isinstance(distribution, Grid):
                points = np.sort(distribution.points).astype(float)
                found[name] = points[np.minimum(share * len(points), len(points) - 1).astype(int)]
            else:
                found[name] = distribution.quantile(share, FACTORS[name])
        return found

    def columns(self, label: str, draws: Draws, count: int, first: int = 0) -> dict[str, np.ndarray]:
        """The result columns of `count` scenarios, whose noise is that of the indices from `first` on."""
        return self.columns_of_each([label], draws, np.arange(first, first + count))[label]

    def columns_of_each(self, labels: list[str], draws: Draws, indices: np.ndarray) -> dict[str, dict[str, np.ndarray]]:
        self.evaluations += len(indices)
        return {
            label: self.batch.columns(totals) for label, totals in self.batch.totals(labels, indices, draws).items()
        }

    def values(self, columns: dict[str, np.ndarray]) -> np.ndarray:
        """The metric: infinite where the scenario diverged, or never did what the metric times."""
        values = np.nan_to_num(columns[self.metric].astype(float), nan=math.inf)
        return np.where(columns["faulted"], values, 0.0) if self.metric == "recovery_time_s" else values

    @property
    def ceiling(self) -> float:
        """A finite value to stand for an infinite one."""
        return (
            DIVERGED_ERROR
            if self.metric in (*SOC_METRICS, "voltage_rmse_v")
            else self.study.plan.situation.timing.duration_s
        )
