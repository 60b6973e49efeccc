"""Cross-validation: which samples are left out together, and the residuals of fits that did not see them."""

import numpy as np

from socmc.identify.data import SAME_TEMPERATURE_C, Samples, typical_temperature_c
from socmc.identify.priors import Prior
from socmc.identify.refine import Problem, Weights, curvature_of, huber

_MOST_FOLDS, _BLOCK_FOLDS, _BLOCKS = 10, 5, 15
"""Each block of a discharge spans about 6 points of SOC: long enough to hide what an error does for many minutes."""
_OVERLAP = 0.6
"""A log is left out whole only if others at its temperature cover this share of its range of SOC."""


def folds_of(samples: Samples) -> tuple[np.ndarray, list[bool]]:
    """Each sample's fold, or -1 if it has no voltage; and for each log, whether it is left out whole or by blocks."""
    known = np.isfinite(samples.voltage_v)
    logs = [np.flatnonzero(known & (samples.log == j)) for j in np.unique(samples.log[known])]
    degrees = np.array([typical_temperature_c(samples.temperature_c[rows]) for rows in logs])
    low, high = np.array([np.quantile(samples.soc[rows], [0, 1]) for rows in logs]).T
    shared = np.minimum.outer(high, high) - np.maximum.outer(low, low)
    alike = (abs(np.subtract.outer(degrees, degrees)) < SAME_TEMPERATURE_C) & (
        shared >= _OVERLAP * (high - low)[:, None]
    )
    whole = (alike.sum(axis=1) > 1).tolist()
    fold = np.full(len(known), -1)
    for rank, j in enumerate(np.argsort(degrees, kind="stable")):  # Logs that share a fold differ in temperature.
        blocks = np.arange(len(logs[j])) * _BLOCKS // len(logs[j])
        fold[logs[j]] = rank % _MOST_FOLDS if whole[j] else blocks % _BLOCK_FOLDS
    return fold, whole


class Linearised:
    """A fit near one point, in which leaving a fold out or changing the prior costs one small linear solve."""

    def __init__(self, jacobian: np.ndarray, u: np.ndarray, residual_v: np.ndarray, weights: Weights, fold: np.ndarray):
        self.jacobian, self.u, self.residual_v, self.weights, self.fold = jacobian, u, residual_v, weights, fold
        robust = weights.robust(residual_v)
        self.rows = [np.flatnonzero(fold == k) for k in np.unique(fold[fold >= 0])]
        self._curvatures = np.array([curvature_of(jacobian[rows], robust[rows]) for rows in self.rows])
        self._pulls = np.array([(robust * residual_v)[rows] @ jacobian[rows] for rows in self.rows])
        self.curvature = self._curvatures.sum(axis=0)

    def steps(self, std: np.ndarray) -> np.ndarray:
        """[fold, direction]: from `u` to the fit without that fold."""
        curvatures = self.curvature - self._curvatures + np.diag(std**-2.0)
        pulls = self._pulls.sum(axis=0) - self._pulls - self.u / std**2
        return np.linalg.solve(curvatures, pulls[..., None])[..., 0]

    def left_out(self, std: np.ndarray) -> np.ndarray:
        """Each sample's residual in the fit without its fold."""
        changes = self.jacobian @ self.steps(std).T
        residual = np.zeros(len(self.fold))
        for k, rows in enumerate(self.rows):
            residual[rows] = self.residual_v[rows] - changes[rows, k]
        return residual

    def refitted(self, problem: Problem, prior: Prior) -> np.ndarray:
        """As `left_out`, but with each fold's fit taken to its optimum."""
        residual = np.zeros(len(self.fold))
        for rows, own in zip(self.rows, self._curvatures):
            worth = self.weights.worth.copy()
            worth[rows] = 0
            u = problem.descend(prior, self.u, self.weights._replace(worth=worth), self.curvature - own)[0]
            residual[rows] = problem.residual(prior.centre + prior.basis @ u)[rows]
        return residual


def score(residual_v: np.ndarray, weights: Weights) -> float:
    """A robust RMS of the residuals over their expected sizes."""
    return float(np.sqrt(2 * np.average(huber(residual_v / weights.size_v), weights=weights.worth)))
