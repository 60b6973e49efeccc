"""The unscented Kalman filter (papers C and E)."""

from dataclasses import replace
from typing import Self

from socmc.algebra import diagonal, matrix_add, pack, sandwich, scale, unpack
from socmc.array_types import Scalar
from socmc.cell.model import Model
from socmc.errors import check_number
from socmc.estimators.base import Estimate, Sample, gains
from socmc.estimators.gain_fields import scalar_gain
from socmc.estimators.parts.kalman import KalmanFilter, KalmanState, linear_update
from socmc.estimators.parts.sigma import SigmaPointSettings, surface_variance, voltage_moments


@gains
class UnscentedFilter(KalmanFilter):
    """What `ukf` and `aukf` share: the settings of the scaled sigma points."""

    alpha: Scalar = scalar_gain("Spread of the sigma points", default=1.0)
    """The parameter alpha of the scaled unscented transform. It is at least 0.01."""
    beta: Scalar = scalar_gain("Extra weight of the central sigma point", default=2.0)
    """The parameter beta of the scaled unscented transform. It is at least 0."""
    kappa: Scalar = scalar_gain("Secondary scaling of the sigma points", default=0.0)
    """The parameter kappa of the scaled unscented transform. It is at least 1 minus the number of states."""

    @property
    def _points(self) -> SigmaPointSettings:
        return SigmaPointSettings(self.alpha, self.beta, self.kappa)

    def design(self, model: Model) -> Self:
        # These limits keep the voltage's variance positive, and its mean clear of float32 rounding.
        return replace(
            super().design(model),
            alpha=check_number("alpha", self.alpha, at_least=0.01),
            beta=check_number("beta", self.beta, at_least=0),
            kappa=check_number("kappa", self.kappa, at_least=1 - model.size),
        )


@gains
class Ukf(UnscentedFilter):
    """The unscented Kalman filter (UKF).

    The sigma points give the gain K = Pxy / (Pyy + R).
    The model's step is affine in the state, so the predicted covariance is exactly F P F' + Q.
    """

    PAPERS = {
        "E": {"q": (1e-6, 1e-8, 1e-8), "p0": (1.0, 1e-12, 1e-8), "alpha": 1.0, "beta": 2.0, "kappa": 0.0},
    }

    def step(self, model: Model, state: KalmanState, sample: Sample) -> tuple[KalmanState, Estimate]:
        x, current = state.x, sample.current_a
        covariance = unpack(state.covariance)
        p = model.parameters(x[0])
        soc_variance = surface_variance(model, x, covariance)
        predicted, h, scatter = voltage_moments(model, x, soc_variance, current, p, self._points)
        r = self.voltage_variance(model, x, current, p)
        gain, covariance, _ = linear_update(covariance, h, r + scatter, sample)
        correction = scale(sample.residual(predicted), gain)
        estimate = Estimate(x[0] + correction[0], predicted, covariance[0][0])
        covariance = matrix_add(sandwich(model.transition(current, p), covariance), diagonal(self.q))
        return KalmanState(*model.advance(x, state.lost, current, p, correction), pack(covariance)), estimate
