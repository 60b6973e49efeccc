"""An H-infinity filter, as an estimator of your own: first with arrays, then with socmc's fast algebra."""

import jax.numpy as jnp

from socmc.algebra import diagonal, dot, downdate, matrix_add, matvec, sandwich, scale
from socmc.estimators import Estimate, Estimator, gains


@gains
class HInfinity(Estimator):
    """An EKF that also guards against the worst SOC error: each step takes `theta` off the information about SOC."""

    q_soc: float = 1e-7
    q_rc: float = 1e-8
    r: float = 1e-3
    theta: float = 0.5

    def init(self, model, soc):
        return jnp.array(model.at_rest(soc)), jnp.diag(jnp.array([0.1] + [1e-6] * (model.size - 1)))

    def step(self, model, state, sample):
        (x, covariance), current = state, sample.current_a
        p = model.parameters(x[0])
        predicted, h = model.voltage(x, current, p), jnp.array(model.voltage_gradient(x))
        weight = jnp.where(sample.valid, self.theta / jnp.maximum(1 - self.theta * covariance[0, 0], 0.5), 0.0)
        covariance = covariance + weight * jnp.outer(covariance[0], covariance[0])
        gain = jnp.where(sample.valid, covariance @ h / (h @ covariance @ h + self.r), 0.0)
        x, covariance = x + gain * sample.residual(predicted), covariance - jnp.outer(gain, covariance @ h)
        f = jnp.array(model.transition(current, p))
        q = jnp.diag(jnp.array([self.q_soc] + [self.q_rc] * (model.size - 1)))
        return (x + jnp.array(model.change(x, current, p)), f @ covariance @ f.T + q), Estimate(x[0], predicted)


@gains
class FastHInfinity(HInfinity):
    """The same filter on tuples of scalars."""

    def init(self, model, soc):
        return model.at_rest(soc), 0.0, diagonal([0.1] + [1e-6] * (model.size - 1))

    def step(self, model, state, sample):
        (x, lost, covariance), current = state, sample.current_a
        p = model.parameters(x[0])
        predicted, h = model.voltage(x, current, p), model.voltage_gradient(x)
        weight = jnp.where(sample.valid, self.theta / jnp.maximum(1 - self.theta * covariance[0][0], 0.5), 0.0)
        covariance = downdate(covariance, scale(-weight, covariance[0]), covariance[0])
        ph = matvec(covariance, h)
        gain = scale(jnp.where(sample.valid, 1 / (dot(h, ph) + self.r), 0.0), ph)
        correction, q = scale(sample.residual(predicted), gain), diagonal([self.q_soc] + [self.q_rc] * (model.size - 1))
        covariance = matrix_add(sandwich(model.transition(current, p), downdate(covariance, gain, ph)), q)
        return (*model.advance(x, lost, current, p, correction), covariance), Estimate(x[0] + correction[0], predicted)
