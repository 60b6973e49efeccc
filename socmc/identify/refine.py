"""Refining a circuit by gradient, with as much smoothness as the data call for.

The loss is the squared residual plus Gaussian penalties: on the differences between neighbouring knots, and on the
distance from the start. Each round linearises the model, sets the smoothness weights by MacKay's evidence rule, and
runs Optax's L-BFGS in coordinates in which the Gauss-Newton curvature is the identity.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.flatten_util import ravel_pytree

from socmc.errors import InputError
from socmc.identify.circuit import Circuit, Free
from socmc.identify.data import Samples

ROUNDS, _STEPS = 6, 15
_MOST_ENTRIES, _TANGENTS = 4e8, 16
_LEAST_RISE = 0.4
"""Each segment of the OCV keeps this share of its slope: a flat spot would blind an estimator."""
_MOST_REDUNDANT = 40.0
"""However correlated the residuals, this many samples count as at least one."""


class Penalty(NamedTuple):
    """Each row's product with the free numbers is taken as normal about its `centre`."""

    rows: np.ndarray
    centre: np.ndarray
    std: float
    adapts: bool


class Linearised(NamedTuple):
    """The fit at its optimum, over the flattened free numbers."""

    jacobian: np.ndarray
    residual_v: np.ndarray
    prior: np.ndarray
    """The penalties' curvature, in the units of J'J."""


def correlation_samples(residual: np.ndarray) -> float:
    """The autocorrelation's sum over all lags up to its first zero: how many samples are worth one."""
    spectrum = np.fft.rfft(residual, 2 * len(residual))
    covariance = np.fft.irfft(abs(spectrum) ** 2)[: len(residual)]
    stop = int(np.argmax(np.r_[covariance, 0] <= 0))
    return max(2 * covariance[:stop].sum() / covariance[0] - 1, 1.0) if stop else 1.0


def _penalties(start: Free, held: np.ndarray) -> list[Penalty]:
    flat, unflatten = ravel_pytree(start)
    pick = jax.tree.map(lambda rows: np.moveaxis(rows, 0, -1), jax.vmap(unflatten)(jnp.eye(len(flat))))

    def about_start(rows: np.ndarray, std: float) -> Penalty:
        rows = rows.reshape(-1, len(flat))
        return Penalty(rows, rows @ np.asarray(flat), std, False)

    def smooth(rows: np.ndarray, std: float) -> Penalty:
        rows = rows.reshape(-1, len(flat))
        return Penalty(rows, np.zeros(len(rows)), std, True)

    penalties = [about_start(pick.log_r, 3.0), about_start(pick.tau, 3.0)]
    penalties += [about_start(pick.ocv_v[held], 1e-8), about_start(pick.ocv_v[~held], 0.3)]
    penalties += [smooth(np.diff(pick.ocv_v[~held], axis=0), 0.01)]
    penalties += [about_start(pick.log_hysteresis[:1], 0.1), about_start(pick.log_hysteresis[1:], 2.0)]
    for table in (*pick.log_r, *pick.tau):
        along_soc = np.diff(table, axis=1)
        penalties += [smooth(rows, 0.5) for rows in (along_soc, np.diff(table, axis=0), np.diff(along_soc, axis=0))]
    return [penalty for penalty in penalties if len(penalty.rows)]


def _stacked(penalties: list[Penalty]) -> tuple[np.ndarray, np.ndarray]:
    return np.vstack([p.rows / p.std for p in penalties]), np.concatenate([p.centre / p.std for p in penalties])


def _reweighted(penalties: list[Penalty], theta: np.ndarray, normal: np.ndarray, pull: np.ndarray) -> list[Penalty]:
    """Each smoothness scale becomes the size of its differences per degree of freedom that the data determine."""
    first = penalties
    for _ in range(8):
        rows, centre = _stacked(penalties)
        covariance = np.linalg.inv(normal + rows.T @ rows)
        moved = theta + covariance @ (pull - rows.T @ (rows @ theta - centre))

        def updated(p: Penalty, was: float, covariance: np.ndarray = covariance, moved: np.ndarray = moved) -> Penalty:
            determined = len(p.rows) - np.sum(p.rows @ covariance * p.rows) / p.std**2
            std = np.linalg.norm(p.rows @ moved) / np.sqrt(max(determined, 1e-3))
            return p._replace(std=float(np.clip(std, was / 3, min(3 * was, 1.0)))) if p.adapts else p

        penalties = [updated(p, was.std) for p, was in zip(penalties, first)]
    return penalties


def refine(
    circuit: Circuit, samples: Samples, start: Free, held: np.ndarray, rounds: int, done: Callable[[], None]
) -> tuple[Free, Linearised]:
    """`held` marks OCV knots that stay. `done` is called after each round; with none, this only linearises."""
    import optax  # Slow to import.

    theta, unflatten = ravel_pytree(start)
    if len(theta) * len(samples.soc) > _MOST_ENTRIES:
        raise InputError(
            f"identify.logs: {len(samples.soc):,} samples are too many for {len(theta)} unknowns. "
            "Raise dt_s, or cut the logs with start_s and end_s."
        )
    known, on_device = np.isfinite(samples.voltage_v), jax.device_put(samples)

    def residual(theta: jax.Array, samples: Samples) -> jax.Array:
        difference = jnp.nan_to_num(samples.voltage_v) - circuit.voltage(unflatten(theta), samples)
        return jnp.where(jnp.isfinite(samples.voltage_v), difference, 0.0)

    @jax.jit
    def tangents(theta: jax.Array, directions: jax.Array, samples: Samples) -> Any:
        return jax.vmap(lambda d: jax.jvp(lambda t: residual(t, samples), (theta,), (d,)), out_axes=(None, 0))(
            directions
        )

    def linearise(theta: jax.Array) -> tuple[np.ndarray, np.ndarray]:
        jacobian = np.empty((len(theta), known.sum()))
        for first in range(0, len(theta), _TANGENTS):
            value, rows = tangents(theta, np.eye(_TANGENTS, len(theta), first), on_device)
            jacobian[first : first + _TANGENTS] = -np.asarray(rows)[: len(theta) - first, known]
        return jacobian.T, np.asarray(value)[known]

    @jax.jit
    def descend(theta: jax.Array, basis: jax.Array, variance: Any, penalty: Any, samples: Samples) -> jax.Array:
        def loss(step: jax.Array) -> jax.Array:
            moved = theta + basis @ step
            rises = jnp.diff(np.array(circuit.ocv.voltage_v) + unflatten(moved).ocv_v)
            falls = jnp.minimum(rises - _LEAST_RISE * np.diff(circuit.ocv.voltage_v), 0) / 2e-4
            squares = jnp.sum((penalty[0] @ moved - penalty[1]) ** 2) + falls @ falls
            return (jnp.sum(residual(moved, samples) ** 2) / variance + squares) / 2

        optimiser = optax.lbfgs(scale_init_precond=False)

        def step(_: int, carry: Any) -> Any:
            x, state = carry
            value, gradient = optax.value_and_grad_from_state(loss)(x, state=state)
            update, state = optimiser.update(gradient, state, x, value=value, grad=gradient, value_fn=loss)
            return x + update, state

        origin = jnp.zeros_like(theta)
        found = lax.fori_loop(0, _STEPS, step, (origin, optimiser.init(origin)))[0]
        return jnp.where(loss(found) < loss(origin), theta + basis @ found, theta)

    penalties = _penalties(start, held)
    for count in range(rounds + 1):
        jacobian, error = linearise(theta)
        variance = max(np.mean(error**2), 1e-10) * min(correlation_samples(error), _MOST_REDUNDANT)
        if count == rounds:
            break
        normal = jacobian.T @ jacobian / variance
        if count:
            penalties = _reweighted(penalties, np.asarray(theta), normal, jacobian.T @ error / variance)
        rows, centre = _stacked(penalties)
        basis = np.linalg.inv(np.linalg.cholesky(normal + rows.T @ rows)).T
        theta = descend(theta, basis, variance, (rows, centre), on_device)
        done()
    rows = _stacked(penalties)[0]
    return jax.tree.map(np.asarray, unflatten(theta)), Linearised(jacobian, error, variance * rows.T @ rows)
