"""Whether the voltage at a constant current determines the cell's state, and some unknown parameters too."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from socmc.array_types import Array, Scalar
from socmc.cell.curves import OcvOverTemperature, PolynomialOcv
from socmc.cell.model import Model
from socmc.estimators.parts.augmented import BIASES, CIRCUIT, AugmentedModel

_UNKNOWNS_BY_MODEL = {
    "plain": (),
    "r0_and_capacity": ("soc_per_a", "r0"),
    "biases": ("r0", *BIASES),
    "all_parameters": CIRCUIT,
}
"""The kinds of unknown that each of the tested models adds to the cell's state."""
_SOCS = np.linspace(0.05, 0.95, 10).round(2)
_C_RATES = (0.0, 0.1, 0.5, 1.0, 2.0)
_SHORT_STEP_S = 1e-9
"""The model's change in so short a step, divided by the step, is its derivative in time."""
_HIGHEST_OCV_DEGREE = 12
_RANK_TOLERANCE = 1e-11
"""A smaller singular value of the scaled matrix counts as 0."""
_TINY = 1e-300
"""It is added to a divisor that may be 0."""


def observability(model: Model) -> pd.DataFrame:
    """A row for each model, test, SOC and C-rate. The condition number is infinite if the rank is not full."""
    socs = _SOCS.repeat(len(_C_RATES))
    c_rates = np.tile(_C_RATES, len(_SOCS))
    rows = []
    for name, kinds in _UNKNOWNS_BY_MODEL.items():
        states = model.size + len(AugmentedModel(model, kinds, soc=0.5).unknowns)
        ocv_derivatives = _ocv_derivatives(model, states).repeat(len(_C_RATES), axis=0)
        at_all_points = jax.jit(jax.vmap(partial(observability_matrices, model, kinds)))
        for test, matrices in at_all_points(socs, c_rates * model.cell.capacity_ah, ocv_derivatives).items():
            for soc, c_rate, matrix in zip(socs, c_rates, np.asarray(matrices)):
                rank = _scaled_rank(matrix)
                condition = np.linalg.cond(matrix) if rank == states else np.inf
                rows.append((name, test, soc, c_rate, states, rank, condition))
    return pd.DataFrame(rows, columns=["model", "test", "soc", "c_rate", "states", "rank", "condition"])


def _scaled_rank(matrix: np.ndarray) -> int:
    """The rank, after the rows and then the columns are scaled to a length of 1. So it does not depend on units."""
    scaled = matrix / (np.linalg.norm(matrix, axis=1, keepdims=True) + _TINY)
    scaled /= np.linalg.norm(scaled, axis=0) + _TINY
    return int(np.linalg.matrix_rank(scaled, _RANK_TOLERANCE))


def _ocv_derivatives(model: Model, count: int) -> np.ndarray:
    """The OCV's derivatives of order 1 to `count`, with a row for each of `_SOCS`. A table has only the first."""
    ocv = model.cell.ocv
    curves = ocv.curves if isinstance(ocv, OcvOverTemperature) else (ocv,)
    degrees = [len(curve.coefficients) - 1 for curve in curves if isinstance(curve, PolynomialOcv)]
    derivatives = np.zeros((len(_SOCS), count))
    if len(degrees) == len(curves):
        # At the model's temperature the OCV is one polynomial, and a fit finds its coefficients.
        grid = np.linspace(0, 1, 4 * _HIGHEST_OCV_DEGREE)
        voltages = [model.ocv(soc)[0] for soc in grid.tolist()]
        polynomial = np.polynomial.Polynomial.fit(grid, voltages, min(max(degrees), _HIGHEST_OCV_DEGREE))
        derivatives = np.array([polynomial.deriv(order)(_SOCS) for order in range(1, count + 1)]).T
    derivatives[:, 0] = [model.ocv(soc)[1] for soc in _SOCS.tolist()]
    return derivatives


def observability_matrices(
    model: Model, kinds: tuple[str, ...], soc: Scalar, current_a: Scalar, ocv_derivatives: Array
) -> dict[str, jax.Array]:
    """The matrix of each test, for a cell that was at rest until this current began. Time is in seconds.

    The test `linear` has the matrix [C; C A; C A^2; ...]. The test `lie` has the gradients of the voltage's Lie
    derivatives. The state is that of the cell, followed by the unknowns of these `kinds`. `ocv_derivatives` are the
    OCV's derivatives at `soc`, from the first on.
    """
    n = model.size
    short_step = Model(model.cell, _SHORT_STEP_S, model.temperature_c)
    augmented = AugmentedModel(short_step, kinds, soc, current_a)

    def time_derivative(state: jax.Array) -> jax.Array:
        circuit = augmented.circuit(tuple(state[n:]))
        change = short_step.change(tuple(state[:n]), circuit.current_a, circuit.p)
        return jnp.zeros_like(state).at[:n].set(jnp.stack(change) / _SHORT_STEP_S)

    def voltage(state: jax.Array) -> jax.Array:
        return augmented.voltage(tuple(state[:n]), augmented.circuit(tuple(state[n:])))

    start = jnp.array([*model.at_rest(soc), *augmented.start()])
    c = jax.grad(voltage)(start)
    a = jax.jacfwd(time_derivative)(start)

    def lie_derivatives(state: jax.Array) -> jax.Array:
        # At a constant current, SOC moves at a steady rate and the time derivative is affine in the cell's state.
        rate = time_derivative(state)
        _, next_derivative = jax.linearize(time_derivative, state)
        derivatives = [voltage(state)]
        state_derivative = rate
        for order in range(1, len(start)):
            ocv_derivative = ocv_derivatives[order - 1] + ocv_derivatives[order] * (state[0] - soc)
            derivatives.append(ocv_derivative * rate[0] ** order + c[1:n] @ state_derivative[1:n])
            state_derivative = next_derivative(state_derivative)
        return jnp.stack(derivatives)

    return {
        "linear": jnp.stack([c @ jnp.linalg.matrix_power(a, power) for power in range(len(start))]),
        "lie": jax.jacfwd(lie_derivatives)(start),
    }
