"""A stand-in for the engine, whose metric is a standard normal variable. So the rate of every failure is known."""

from types import SimpleNamespace

import numpy as np
from scipy import special


class LinearMetric:
    """It has the interface of `MetricEvaluator`. The noise causes `noise_share` of the metric's variance."""

    varying = ["acts", "idle"]

    def __init__(self, seed, noise_share):
        self.sampling = SimpleNamespace(seed=seed, draws_in_time=noise_share > 0)
        self._noise_share = noise_share
        self._rng = np.random.default_rng([seed, 1])
        self._noise = np.empty(0)

    def draws_at(self, quantiles):
        return {"acts": special.ndtri(quantiles[:, 0])}

    def run(self, label, draws, indices):
        missing = max(indices.max() + 1 - len(self._noise), 0)
        self._noise = np.r_[self._noise, self._rng.standard_normal(missing)]
        values = np.sqrt(1 - self._noise_share) * draws["acts"] + np.sqrt(self._noise_share) * self._noise[indices]
        return {"metric": values, "rmse": np.zeros(len(values))}

    def metric_values(self, results):
        return results["metric"]
