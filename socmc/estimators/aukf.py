"""The adaptive unscented Kalman filter (paper C)."""

from dataclasses import replace
from typing import NamedTuple, Self

import jax.numpy as jnp

from socmc.algebra import diagonal, dot, downdate, matrix_add, matvec, pack, sandwich, scale, select, unpack
from socmc.array_types import Scalar
from socmc.cell.model import Model
from socmc.errors import check_count
from socmc.estimators.base import Estimate, Sample, gains, static
from socmc.estimators.parts.kalman import KalmanState, linear_update
from socmc.estimators.parts.moving_average import MovingAverage
from socmc.estimators.parts.sigma import surface_variance, voltage_moments
from socmc.estimators.ukf import UnscentedFilter


class AukfState(NamedTuple):
    kalman: KalmanState
    r: Scalar
    """The adapted variance of the voltage."""
    squared_residuals: MovingAverage


@gains
class Aukf(UnscentedFilter):
    """The adaptive unscented Kalman filter, which adapts its noise to the recent voltage errors.

    Q = K M K' + q and R = max(M + Pyy, r), where M is the mean squared voltage error of the last `window` samples.
    """

    window: int = static(20)
    """The number of samples over which the squared voltage error is averaged, from 1 to 10,000."""

    def design(self, model: Model) -> Self:
        return replace(super().design(model), window=check_count("window", self.window, at_most=10_000))

    def init(self, model: Model, soc: Scalar) -> AukfState:
        return AukfState(super().init(model, soc), self.r, MovingAverage.empty(self.window))

    def step(self, model: Model, state: AukfState, sample: Sample) -> tuple[AukfState, Estimate]:
        x, lost, packed = state.kalman
        current = sample.current_a
        prior = unpack(packed)
        p = model.parameters(x[0])
        soc_variance = surface_variance(model, x, prior)
        predicted, h, scatter = voltage_moments(model, x, soc_variance, current, p, self._points)
        r = state.r if self.r_load is None else jnp.maximum(state.r, self.voltage_variance(model, x, current, p))
        gain, covariance, _ = linear_update(prior, h, r + scatter, sample)
        residual = sample.residual(predicted)
        correction = scale(residual, gain)

        window = state.squared_residuals.push(residual**2, sample.valid)
        mean_square = window.mean()
        r = select(sample.valid, jnp.maximum(mean_square + dot(h, matvec(prior, h)) + scatter, self.r), state.r)
        estimate = Estimate(x[0] + correction[0], predicted, covariance[0][0], {"voltage_noise_v": jnp.sqrt(r)})

        covariance = matrix_add(sandwich(model.transition(current, p), covariance), diagonal(self.q))
        covariance = downdate(covariance, scale(-mean_square, gain), gain)
        kalman = KalmanState(*model.advance(x, lost, current, p, correction), pack(covariance))
        return AukfState(kalman, r, window), estimate

    def wake(self, model: Model, state: AukfState, slept_s: Scalar) -> AukfState:
        return state._replace(kalman=super().wake(model, state.kalman, slept_s))
