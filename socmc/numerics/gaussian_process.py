"""Gaussian process regression of several outputs on the same points."""

import numpy as np
import scipy  # It loads `spatial` only if that is used, which is slow.

_NOISE = 1e-4
"""As a share of an output's variance. It lets two points lie close together."""
_LEAST_VARIANCE = 1e-12


def predict(points: np.ndarray, values: np.ndarray, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the standard deviation of each output at the `wanted` points. Each array has a row for each point.

    The prior has a mean of 0 and a length scale of 1. Each output has the variance that is most likely for its values.
    """
    inverse = np.linalg.inv(_matern(points, points) + _NOISE * np.eye(len(points)))
    between, weights = _matern(wanted, points), inverse @ values
    variance = np.mean(values * weights, axis=0)
    unexplained = np.maximum(1 - np.sum(between @ inverse * between, axis=1), 0)
    return between @ weights, np.sqrt(np.outer(unexplained, variance) + _LEAST_VARIANCE)


def _matern(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Of order 5/2."""
    distance = np.sqrt(5) * scipy.spatial.distance.cdist(first, second)
    return (1 + distance + distance**2 / 3) * np.exp(-distance)
