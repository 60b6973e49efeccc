"""Cross-validation: dividing the samples into folds, and finding each fold's residuals in a fit that leaves it out."""

from typing import NamedTuple

import numpy as np

from socmc.identify.fitting.problem import FitProblem, curvature_of
from socmc.identify.fitting.residuals import SampleWeights
from socmc.identify.inputs.excitation import features_of_load
from socmc.identify.inputs.samples import SAME_TEMPERATURE_C, FitSamples, typical_temperature_c
from socmc.identify.model.priors import Prior

_MOST_FOLDS = 10
_BLOCKS, _BLOCK_FOLDS = 15, 5
"""A log that is not left out whole is cut into this many blocks, which are dealt out to this many folds.

A block of a discharge then spans about 6 points of SOC. That is long enough to hide an error that lasts many minutes.
"""
_LEAST_OVERLAP = 0.6
"""A log is left out whole only if another log at its temperature covers this share of its range of SOC.

That log must also have the features of its load. A charge cannot stand in for a drive cycle, nor the reverse.
"""


class Folds(NamedTuple):
    of_sample: np.ndarray
    """The fold of each sample, or -1 if it has no voltage."""
    is_whole: list[bool]
    """For each log, whether it is left out whole. Otherwise it is left out in blocks."""


def folds_of(samples: FitSamples) -> Folds:
    has_voltage, log_index = np.isfinite(samples.voltage_v), samples.log_index
    rows_by_log = [np.flatnonzero(has_voltage & (log_index == j)) for j in np.unique(log_index[has_voltage])]
    logs = [samples.take(rows) for rows in rows_by_log]
    degrees = np.array([typical_temperature_c(log.loaded_temperatures_c) for log in logs])
    low, high = np.array([np.quantile(log.soc, [0, 1]) for log in logs]).T
    shared_soc = np.minimum.outer(high, high) - np.maximum.outer(low, low)
    same_temperature = abs(np.subtract.outer(degrees, degrees)) < SAME_TEMPERATURE_C
    features = np.array([features_of_load(log) for log in logs])
    has_same_features = (features[:, None] <= features[None, :]).all(axis=2)
    is_covered_by = same_temperature & has_same_features & (shared_soc >= _LEAST_OVERLAP * (high - low)[:, None])
    is_whole = (is_covered_by.sum(axis=1) > 1).tolist()  # Each log also covers itself.
    fold = np.full(len(has_voltage), -1)
    # The logs are dealt out in order of temperature, so that those which share a fold differ in temperature.
    for rank, j in enumerate(np.argsort(degrees, kind="stable")):
        rows = rows_by_log[j]
        blocks = np.arange(len(rows)) * _BLOCKS // len(rows)
        fold[rows] = rank % _MOST_FOLDS if is_whole[j] else blocks % _BLOCK_FOLDS
    return Folds(fold, is_whole)


class LinearisedFit:
    """A fit that is linearised at `u`. Leaving a fold out, or changing the prior, then takes one small linear solve."""

    def __init__(
        self, jacobian: np.ndarray, u: np.ndarray, residual_v: np.ndarray, weights: SampleWeights, folds: Folds
    ) -> None:
        self.jacobian = jacobian
        self.u = u
        self.residual_v = residual_v
        self.weights = weights
        fold = folds.of_sample
        weight = weights.for_least_squares(residual_v)
        self._rows_by_fold = [np.flatnonzero(fold == k) for k in np.unique(fold[fold >= 0])]
        self._curvatures = np.array([curvature_of(jacobian[rows], weight[rows]) for rows in self._rows_by_fold])
        self._downhill = np.array([(weight * residual_v)[rows] @ jacobian[rows] for rows in self._rows_by_fold])
        self.curvature = self._curvatures.sum(axis=0)

    def cross_validated_residual_v(self, prior_std: np.ndarray) -> np.ndarray:
        """Return each sample's residual in the linearised fit that leaves its fold out."""
        curvatures = self.curvature - self._curvatures + np.diag(prior_std**-2.0)
        downhill = self._downhill.sum(axis=0) - self._downhill - self.u / prior_std**2
        steps = np.linalg.solve(curvatures, downhill[..., None])[..., 0]
        changes_v = self.jacobian @ steps.T
        residual_v = np.zeros(len(self.residual_v))
        for fold, rows in enumerate(self._rows_by_fold):
            residual_v[rows] = self.residual_v[rows] - changes_v[rows, fold]
        return residual_v

    def refitted_residual_v(self, problem: FitProblem, prior: Prior) -> np.ndarray:
        """This is like `cross_validated_residual_v`, but each fold's fit is taken to its optimum."""
        residual_v = np.zeros(len(self.residual_v))
        for rows, own_curvature in zip(self._rows_by_fold, self._curvatures):
            worth = self.weights.worth.copy()
            worth[rows] = 0
            u = problem.descend(prior, self.u, self.weights._replace(worth=worth), self.curvature - own_curvature).u
            residual_v[rows] = problem.residual(prior.theta(u))[rows]
        return residual_v
