"""Whether the voltage at a constant current determines the state, and the parameters with it."""

from itertools import product
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from socmc.cell.curves import OcvOverTemperature, PolynomialOcv
from socmc.cell.model import Model
from socmc.estimators.parts.augmented import BIASES, CIRCUIT, AugmentedModel

MODELS = {"plain": (), "r0_and_capacity": ("soc_per_a", "r0"), "biases": ("r0", *BIASES), "all_parameters": CIRCUIT}
"""The unknowns that each model adds to the state."""
_SOCS, _C_RATES = np.linspace(0.05, 0.95, 10).round(2), (0.0, 0.1, 0.5, 1.0, 2.0)
_INSTANT_S, _DEGREE, _RANK_TOLERANCE = 1e-9, 12, 1e-11


def _ocv_derivatives(model: Model, count: int) -> np.ndarray:
    """The OCV's derivatives of order 1 to `count`, with a row for each SOC. A table has only the first."""
    curves = model.cell.ocv.curves if isinstance(model.cell.ocv, OcvOverTemperature) else (model.cell.ocv,)
    found = np.zeros((len(_SOCS), count))
    if all(isinstance(curve, PolynomialOcv) for curve in curves):
        degree, grid = (
            max(len(getattr(curve, "coefficients", ())) for curve in curves) - 1,
            np.linspace(0, 1, 4 * _DEGREE),
        )
        exact = np.polynomial.Polynomial.fit(grid, [model.ocv(z)[0] for z in grid.tolist()], min(degree, _DEGREE))
        found = np.array([exact.deriv(k + 1)(_SOCS) for k in range(count)]).T
    found[:, 0] = [model.ocv(z)[1] for z in _SOCS.tolist()]
    return found


def matrices(model: Model, kinds: tuple[str, ...], soc: Any, current_a: Any, ocv: Any) -> dict[str, jax.Array]:
    """The linear matrix [C; C A; ...] and the gradients of the voltage's Lie derivatives, for a cell just loaded.

    Time is in seconds, and `ocv` holds the OCV's derivatives at `soc`, from the first on.
    """
    instant, n = Model(model.cell, _INSTANT_S, model.temperature_c), model.size
    augmented = AugmentedModel(instant, kinds, soc, current_a)

    def flow(state: jax.Array) -> jax.Array:
        at = augmented.circuit(tuple(state[n:]))
        return (
            jnp.zeros_like(state)
            .at[:n]
            .set(jnp.stack(instant.change(tuple(state[:n]), at.current_a, at.p)) / _INSTANT_S)
        )

    def voltage(state: jax.Array) -> jax.Array:
        return augmented.voltage(tuple(state[:n]), augmented.circuit(tuple(state[n:])))

    start = jnp.array([*model.at_rest(soc), *augmented.start()])
    size, c, a = len(start), jax.grad(voltage)(start), jax.jacfwd(flow)(start)

    def derivatives(state: jax.Array) -> jax.Array:
        # At a constant current the flow is affine in the cell's state, and SOC moves at a steady rate.
        rate, along = flow(state), jax.linearize(flow, state)[1]
        values, velocity = [voltage(state)], rate
        for k in range(1, size):
            values.append((ocv[k - 1] + ocv[k] * (state[0] - soc)) * rate[0] ** k + c[1:n] @ velocity[1:n])
            velocity = along(velocity)
        return jnp.stack(values)

    return {
        "linear": jnp.stack([c @ jnp.linalg.matrix_power(a, k) for k in range(size)]),
        "lie": jax.jacfwd(derivatives)(start),
    }


def observability(model: Model) -> pd.DataFrame:
    """A row per model, test, SOC and C-rate. The rank is of the matrix with its rows and columns scaled alike."""
    points, rows = np.array(list(product(range(len(_SOCS)), _C_RATES))), []
    place, c_rate = points[:, 0].astype(int), points[:, 1]
    for name, kinds in MODELS.items():
        ocv = _ocv_derivatives(model, model.size + len(AugmentedModel(model, kinds, 0.5).unknowns))
        build = jax.jit(jax.vmap(lambda *point, kinds=kinds: matrices(model, kinds, *point)))
        for test, stack in build(_SOCS[place], c_rate * model.cell.capacity_ah, ocv[place]).items():
            for soc, rate, matrix in zip(_SOCS[place], c_rate, np.asarray(stack)):
                scaled = matrix / (np.linalg.norm(matrix, axis=1, keepdims=True) + 1e-300)
                scaled /= np.linalg.norm(scaled, axis=0) + 1e-300
                rank = int(np.linalg.matrix_rank(scaled, _RANK_TOLERANCE))
                rows.append(
                    (
                        name,
                        test,
                        soc,
                        rate,
                        len(matrix),
                        rank,
                        np.linalg.cond(matrix) if rank == len(matrix) else np.inf,
                    )
                )
    return pd.DataFrame(rows, columns=["model", "test", "soc", "c_rate", "states", "rank", "condition"])
