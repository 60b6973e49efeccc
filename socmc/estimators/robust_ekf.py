"""An EKF that also estimates R0 and both sensors' biases."""

from dataclasses import replace
from typing import Any, Self

import jax.numpy as jnp

from socmc.algebra import Scalar, add, diagonal, matrix_add, pack, sandwich, scale, unpack
from socmc.cell.model import Model, Parameters
from socmc.errors import InputError
from socmc.estimators.augmented import Extended, check_variances, with_constants
from socmc.estimators.base import Estimate, Sample, gains, static
from socmc.estimators.kalman import KalmanFilter, linear_update


@gains
class RobustEkf(KalmanFilter):
    """The extra states: R0 as a multiple, current bias, voltage bias and, if asked, 1 / capacity as a multiple."""

    extra_q: Any = None
    extra_p0: Any = None
    capacity: bool = static(False)

    def design(self, model: Model) -> Self:
        if not isinstance(self.capacity, bool):
            raise InputError(f"capacity must be true or false, not {self.capacity!r}.")
        one_c, size = model.cell.capacity_ah, 3 + self.capacity
        q = scale(model.dt_s, (1e-8, (1e-5 * one_c) ** 2, 1e-12, 1e-10)[:size])
        p0 = (0.04, (0.02 * one_c) ** 2, 0.003**2, 0.01)[:size]
        return replace(
            KalmanFilter.design(self, model),
            extra_q=check_variances("extra_q", self.extra_q, q),
            extra_p0=check_variances("extra_p0", self.extra_p0, p0),
        )

    def init(self, model: Model, soc: Scalar) -> Extended:
        extras = (1.0, 0.0, 0.0, 1.0)[: 3 + self.capacity]
        return Extended(model.at_rest(soc), 0.0, extras, pack(diagonal(self.p0 + self.extra_p0)))

    def step(self, model: Model, state: Extended, sample: Sample) -> tuple[Extended, Estimate]:
        x, n, size = state.x, model.size, len(state.constants)
        nominal = model.parameters(x[0])

        def circuit(
            r0: Scalar, bias_a: Scalar, bias_v: Scalar, rate: Scalar = 1.0
        ) -> tuple[Parameters, Scalar, Scalar]:
            p = nominal._replace(r0_ohm=nominal.r0_ohm * r0, soc_per_a=nominal.soc_per_a * rate)
            return p, sample.current_a - bias_a, bias_v

        p, current, bias_v = circuit(*state.constants)
        predicted = model.voltage(x, current, p) + bias_v
        h = model.voltage_gradient(x) + (-nominal.r0_ohm * current, p.r0_ohm, 1.0, 0.0)[:size]
        gain, covariance = linear_update(unpack(state.covariance), h, self.r, sample)
        correction = scale(sample.residual(predicted), gain)
        extras = add(state.constants, correction[n:])
        p, current, bias_v = circuit(*extras)
        found = {"r0_ohm": p.r0_ohm, "current_bias_a": extras[1], "voltage_bias_v": bias_v}
        if self.capacity:
            found["capacity_ah"] = model.dt_s / (3600 * p.soc_per_a)
        estimate = Estimate(x[0] + correction[0], predicted, covariance[0][0], found)

        # Hysteresis is not differentiable in the current at zero, so the bias is not learnt through it.
        by_bias = (p.soc_per_a * jnp.where(current < 0, model.cell.charge_efficiency, 1.0),)
        by_bias += tuple(-leak * r for leak, r in zip(p.leak, p.r_ohm)) + (0.0,) * (n - 1 - model.pairs)
        by_rate = model.at_rest(-nominal.soc_per_a * model.stored_current(current))
        f = with_constants(
            model.transition(current, p), tuple((0.0, b, 0.0, c)[:size] for b, c in zip(by_bias, by_rate))
        )
        covariance = matrix_add(sandwich(f, covariance), diagonal(self.q + self.extra_q))
        return Extended(*model.advance(x, state.lost, current, p, correction[:n]), extras, pack(covariance)), estimate
