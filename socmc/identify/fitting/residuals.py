"""The statistics of a fit's residuals: their size at rest and under load, their correlation time, and their weights."""

from typing import NamedTuple

import numpy as np

from socmc.array_types import Array

_HUBER_THRESHOLD = 3.0
"""A residual beyond this many times its expected size counts in proportion to itself, and not to its square."""
_MOST_CORRELATED_SAMPLES = 60.0
"""However correlated the residuals are, this many samples count as at least one, because they show the fast terms."""
_LEAST_SIZE_V = 1e-5
_SHARES_PER_V = (0.05, 200.0)
"""The range of `ResidualSize.share` divided by `ResidualSize.rest_v`. At its low end, the load adds nothing."""


class ResidualSize(NamedTuple):
    """The mean absolute residual, which grows with the overpotential."""

    rest_v: float
    share: float

    def at(self, overpotential_v: np.ndarray) -> np.ndarray:
        return np.hypot(self.rest_v, self.share * overpotential_v)


class SampleWeights(NamedTuple):
    size_v: np.ndarray
    """The expected size of each residual."""
    worth: np.ndarray
    """The share of one independent sample that each sample is worth. It is 0 for a sample that is not fitted."""

    def for_least_squares(self, residual_v: np.ndarray) -> np.ndarray:
        """Return the weights with which least squares has the same slope as Huber's loss, at these residuals."""
        return self.worth / self.size_v**2 / np.maximum(abs(residual_v) / (_HUBER_THRESHOLD * self.size_v), 1)

    def robust_rms(self, residual_v: np.ndarray) -> float:
        """Return the RMS of the residuals over their expected sizes, with Huber's loss in place of the square."""
        return float(np.sqrt(2 * np.average(huber(residual_v / self.size_v), weights=self.worth)))


def huber(scaled: Array) -> Array:
    """Return Huber's loss of residuals that have been divided by their expected sizes."""
    inside = abs(scaled).clip(max=_HUBER_THRESHOLD)
    return inside * (abs(scaled) - inside / 2)


def sample_weights(residual_v: np.ndarray, overpotential_v: np.ndarray, has_voltage: np.ndarray) -> SampleWeights:
    size_v = residual_size(residual_v[has_voltage], overpotential_v[has_voltage]).at(overpotential_v)
    correlated = correlated_samples((residual_v / size_v)[has_voltage].clip(-_HUBER_THRESHOLD, _HUBER_THRESHOLD))
    return SampleWeights(size_v, np.where(has_voltage, 1 / min(correlated, _MOST_CORRELATED_SAMPLES), 0.0))


def residual_size(residual_v: np.ndarray, overpotential_v: np.ndarray) -> ResidualSize:
    """Return the likeliest size for a Laplace distribution, which is not much affected by a few large residuals."""
    from scipy.optimize import minimize_scalar  # Slow to import.

    def cost_and_size(log_share_per_v: float) -> tuple[float, ResidualSize]:
        share_per_v = np.exp(log_share_per_v)
        growth = np.sqrt(1 + (share_per_v * overpotential_v) ** 2)
        rest_v = max(float(np.mean(abs(residual_v) / growth)), _LEAST_SIZE_V)
        return np.log(rest_v) + np.log(growth).mean(), ResidualSize(rest_v, share_per_v * rest_v)

    best = minimize_scalar(lambda x: cost_and_size(x)[0], bounds=np.log(_SHARES_PER_V), options={"xatol": 0.01})
    return cost_and_size(best.x)[1]


def correlated_samples(residual: np.ndarray) -> float:
    """Return how many samples are worth one independent sample: the autocorrelation's sum up to its first zero."""
    spectrum = np.fft.rfft(residual, 2 * len(residual))
    covariance = np.fft.irfft(abs(spectrum) ** 2)[: len(residual)]
    first_zero = int(np.argmax(np.r_[covariance, 0] <= 0))
    return max(2 * covariance[:first_zero].sum() / covariance[0] - 1, 1.0) if first_zero else 1.0
