"""The posterior Cramér-Rao bound on the SOC error (Tichavský, Muravchik and Nehorai, 1998)."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from socmc.cell.model import Model


class SensorNoise(NamedTuple):
    """The standard deviations of the sensors' noise. The fields have the names of the factors."""

    current_noise_a: float = 0.0
    voltage_noise_v: float = 0.0
    current_noise_relative: float = 0.0
    voltage_noise_relative: float = 0.0


class _BoundState(NamedTuple):
    true_states: jax.Array
    """The cell's state, with a row for each starting SOC."""
    covariance: jax.Array
    """The least covariance that any estimate of the state can have, before the next voltage is measured."""


def cramer_rao_bound(
    model: Model, current_a: np.ndarray, initial_socs: np.ndarray, prior_variance: float, noise: SensorNoise
) -> np.ndarray:
    """The least RMS error at each sample, for a cell that starts at rest. Expectations are over `initial_socs`."""
    n = model.size
    start = _BoundState(
        true_states=jnp.zeros((len(initial_socs), n)).at[:, 0].set(initial_socs),
        covariance=jnp.zeros((n, n)).at[0, 0].set(prior_variance),
    )

    @jax.jit
    def soc_variances() -> jax.Array:
        _, variances = lax.scan(partial(_step, model, noise), start, current_a)
        return variances

    return np.sqrt(np.maximum(soc_variances(), 0))


def _step(model: Model, noise: SensorNoise, state: _BoundState, current_a: jax.Array) -> tuple[_BoundState, jax.Array]:
    """Measure one voltage, and move to the next sample. The second result is the least variance of SOC at this one.

    The current's noise moves the state and the voltage at once. So the covariance has the current as one more state
    during the step.
    """
    n = model.size
    outputs, jacobians = jax.vmap(partial(_linearise, model), (0, None))(state.true_states, current_a)
    current_variance = noise.current_noise_a**2 + (noise.current_noise_relative * current_a) ** 2
    prior = jnp.zeros((n + 1, n + 1)).at[:n, :n].set(state.covariance).at[n, n].set(current_variance)
    # H is the voltage's gradient divided by its noise, with a row for each starting SOC.
    h = jacobians[:, n] / jnp.hypot(noise.voltage_noise_v, noise.voltage_noise_relative * outputs[:, n:])
    posterior = jnp.linalg.solve(jnp.eye(n + 1) + prior @ (h.T @ h) / len(h), prior)
    f = jacobians[:, :n].mean(axis=0)
    next_state = _BoundState(outputs[:, :n], f @ (posterior + posterior.T) @ f.T / 2)
    return next_state, posterior[0, 0]


def _linearise(model: Model, state: jax.Array, current_a: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The vector of the next state and the voltage, and its Jacobian by the state and the current."""
    n = model.size

    def next_state_and_voltage(state_and_current: jax.Array) -> jax.Array:
        x = tuple(state_and_current[:n])
        p = model.parameters(state_and_current[0])
        next_state = state_and_current[:n] + jnp.stack(model.change(x, state_and_current[n], p))
        return jnp.append(next_state, model.voltage(x, state_and_current[n], p))

    point = jnp.append(state, current_a)
    return next_state_and_voltage(point), jax.jacfwd(next_state_and_voltage)(point)
