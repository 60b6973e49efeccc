"""How large a fit's residuals are at rest and under load, and for how long they stay correlated."""

from typing import NamedTuple

import numpy as np

_LEAST_V = 1e-5
_KNEES = np.r_[0.0, np.geomspace(0.5, 200, 14)]
"""Candidates for the size under load over the size at rest, per volt."""


class Size(NamedTuple):
    """A mean absolute residual that grows with the overpotential."""

    rest_v: float
    share: float

    def at(self, overpotential_v: np.ndarray) -> np.ndarray:
        return np.hypot(self.rest_v, self.share * overpotential_v)


def size_of(residual_v: np.ndarray, overpotential_v: np.ndarray) -> Size:
    """The likeliest for Laplace's distribution, which a few large residuals do not sway."""

    def fitted(knee: float) -> tuple[float, Size]:
        shape = np.hypot(1, knee * overpotential_v)
        rest_v = max(float(np.mean(abs(residual_v) / shape)), _LEAST_V)
        return np.log(rest_v) + np.log(shape).mean(), Size(rest_v, knee * rest_v)

    return min(map(fitted, _KNEES))[1]


def correlation_samples(residual: np.ndarray) -> float:
    """The autocorrelation's sum over all lags up to its first zero: how many samples are worth one."""
    spectrum = np.fft.rfft(residual, 2 * len(residual))
    covariance = np.fft.irfft(abs(spectrum) ** 2)[: len(residual)]
    stop = int(np.argmax(np.r_[covariance, 0] <= 0))
    return max(2 * covariance[:stop].sum() / covariance[0] - 1, 1.0) if stop else 1.0
