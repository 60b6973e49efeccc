"""The unscented Kalman filter (papers C and E)."""

from dataclasses import replace
from typing import Self

from socmc.algebra import diagonal, matrix_add, pack, sandwich, scale, unpack
from socmc.array_types import Scalar
from socmc.cell.model import Model
from socmc.errors import check_number
from socmc.estimators.base import Estimate, Sample, gains
from socmc.estimators.parts.kalman import Belief, KalmanFilter, linear_update
from socmc.estimators.parts.sigma import Rule, surface_variance, voltage_moments


@gains
class UnscentedFilter(KalmanFilter):
    """The settings of the scaled sigma points: their spread, the centre's extra weight, and the secondary scaling."""

    alpha: Scalar = 1.0
    beta: Scalar = 2.0
    kappa: Scalar = 0.0

    @property
    def rule(self) -> Rule:
        return Rule(self.alpha, self.beta, self.kappa)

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
    """K = Pxy / (Pyy + R) from the sigma points. The step is affine, so they give exactly P' = F P F' + Q."""

    PAPERS = {
        "E": {"q": (1e-6, 1e-8, 1e-8), "p0": (1.0, 1e-12, 1e-8), "alpha": 1.0, "beta": 2.0, "kappa": 0.0},
    }

    def step(self, model: Model, state: Belief, sample: Sample) -> tuple[Belief, Estimate]:
        x, current, covariance = state.x, sample.current_a, unpack(state.covariance)
        p = model.parameters(x[0])
        predicted, h, scatter = voltage_moments(model, x, surface_variance(model, covariance), current, p, self.rule)
        gain, covariance, _ = linear_update(covariance, h, self.voltage_variance(x, current, p) + scatter, sample)
        correction = scale(sample.residual(predicted), gain)
        estimate = Estimate(x[0] + correction[0], predicted, covariance[0][0])
        covariance = matrix_add(sandwich(model.transition(current, p), covariance), diagonal(self.q))
        return Belief(*model.advance(x, state.lost, current, p, correction), pack(covariance)), estimate
