"""The posterior Cramér-Rao bound on the SOC error (Tichavský, Muravchik and Nehorai, 1998)."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from socmc.cell.model import Model


class SensorNoise(NamedTuple):
    """Standard deviations, named as the factors are."""

    current_noise_a: float = 0.0
    voltage_noise_v: float = 0.0
    current_noise_relative: float = 0.0
    voltage_noise_relative: float = 0.0


def cramer_rao(
    model: Model, load_a: np.ndarray, initial_socs: np.ndarray, prior_variance: float, noise: SensorNoise
) -> np.ndarray:
    """The least RMS error at each sample, for a cell that starts at rest. Expectations are over `initial_socs`.

    The current's noise moves the state and the voltage at once, so it is carried as one more state for a step.
    """
    n = model.size

    def linearise(x: jax.Array, current: jax.Array) -> Any:
        def both(joint: jax.Array) -> jax.Array:
            state, p = tuple(joint[:n]), model.parameters(joint[0])
            moved = joint[:n] + jnp.stack(model.change(state, joint[n], p))
            return jnp.append(moved, model.voltage(state, joint[n], p))

        joint = jnp.append(x, current)
        return both(joint), jax.jacfwd(both)(joint)

    def step(carry: Any, current: Any) -> Any:
        states, covariance = carry
        values, slopes = jax.vmap(linearise, (0, None))(states, current)
        spread = noise.current_noise_a**2 + (noise.current_noise_relative * current) ** 2
        covariance = jnp.zeros((n + 1, n + 1)).at[:n, :n].set(covariance).at[n, n].set(spread)
        h = slopes[:, n] / jnp.hypot(noise.voltage_noise_v, noise.voltage_noise_relative * values[:, n:])
        covariance = jnp.linalg.solve(jnp.eye(n + 1) + covariance @ (h.T @ h) / len(h), covariance)
        f = slopes[:, :n].mean(axis=0)
        return (values[:, :n], f @ (covariance + covariance.T) @ f.T / 2), covariance[0, 0]

    start = (
        jnp.zeros((len(initial_socs), n)).at[:, 0].set(initial_socs),
        jnp.zeros((n, n)).at[0, 0].set(prior_variance),
    )
    return np.sqrt(np.maximum(jax.jit(lambda: lax.scan(step, start, load_a)[1])(), 0))
