"""Refining a circuit by gradient.

The loss is Huber's, of each residual over its expected size, plus the prior's. Optax's L-BFGS minimises it in
coordinates in which the Gauss-Newton curvature is the identity, so that its first step is that method's.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree

from socmc.engine.layout import style_of
from socmc.errors import InputError
from socmc.identify.circuit import Circuit, Free
from socmc.identify.data import Samples
from socmc.identify.priors import Prior, flat
from socmc.identify.residuals import correlation_samples, size_of

_HUBER = 3.0
"""Residuals beyond this many times their mean size count in proportion, not squared."""
_MOST_REDUNDANT = 60.0
"""However correlated the residuals, this many samples count as at least one: they do show the fast terms."""
_MOST_ENTRIES = 2e8
_CPU_TANGENTS, _GPU_TANGENT_ENTRIES = 16, 5e7
"""Directions of the Jacobian in one call: on a CPU what its cache holds; on a GPU all, up to 0.4 GB of results."""
_DAMPINGS, _TRUSTED = (1.0, 10.0, 1e2, 1e3, 1e4, 1e6), 0.25
"""As Levenberg and Marquardt do, the prior's curvature is raised until a step gains this share of what it promised."""
_STEPS, _CUTS, _SETTLED, _PADDED = 6, 3, 0.05, 128
"""L-BFGS stops after so many steps, or when one gains less than `_SETTLED`, a small part of one deviation."""
_LEAST_RISE, _FALL_V = 0.4, 2e-4
"""Each segment of the OCV keeps this share of its slope, to within this: a flat spot would blind an estimator."""


class Weights(NamedTuple):
    size_v: np.ndarray
    """Each residual's expected size."""
    worth: np.ndarray
    """Each sample's share of an independent one; 0 where it is not to be fitted."""

    def robust(self, residual_v: np.ndarray) -> np.ndarray:
        """The weights of the least squares that stand for Huber's loss at these residuals."""
        return self.worth / self.size_v**2 / np.maximum(abs(residual_v) / (_HUBER * self.size_v), 1)


class _Point(NamedTuple):
    u: np.ndarray
    value: float
    slope: np.ndarray


def huber(scaled: Any) -> Any:
    inside = abs(scaled).clip(max=_HUBER)
    return inside * (abs(scaled) - inside / 2)


def _compiled(program: Any) -> Any:
    """By XLA's older CPU code generator if it is there, which compiles these programs in half the time."""
    try:
        return program.compile({"xla_cpu_use_fusion_emitters": False})
    except jax.errors.JaxRuntimeError:
        return program.compile()


def _tangents_at_once(unknowns: int, samples: int) -> int:
    if not style_of(jax.devices()).is_wide:
        return _CPU_TANGENTS
    return min(unknowns, max(int(_GPU_TANGENT_ENTRIES // samples), _CPU_TANGENTS))


class Problem:
    """A circuit and its samples, with the programs that are compiled for them. `theta` is a flattened `Free`."""

    def __init__(self, circuit: Circuit, samples: Samples) -> None:
        import optax  # Slow to import.

        self.circuit, self.samples, self.known = circuit, samples, np.isfinite(samples.voltage_v)
        self.unflatten: Callable[[Any], Free] = jax.jit(ravel_pytree(circuit.blank())[1])
        self._on_device = jax.device_put(samples._replace(voltage_v=np.nan_to_num(samples.voltage_v)))
        theta = flat(circuit.blank())
        self._width = _tangents_at_once(len(theta), len(self.known))
        directions = np.zeros((self._width, len(theta)))
        self._unweighted = jax.device_put(Weights(np.ones(len(self.known)), np.zeros(len(self.known))))
        loss = jax.jit(jax.value_and_grad(self._data_loss, has_aux=True)).lower(
            theta, self._unweighted, self._on_device
        )
        tangents = jax.jit(jax.vmap(self._tangent, (None, 0, None))).lower(theta, directions, self._on_device)
        with ThreadPoolExecutor() as pool:  # Compiling is a third of a small fit's time.
            self._loss, self._tangents = pool.map(_compiled, (loss, tangents))
        self._lbfgs = optax.scale_by_lbfgs(scale_init_precond=False)
        self._direction = jax.jit(self._lbfgs.update)
        ocv_v = np.interp(samples.soc, circuit.ocv.soc, circuit.ocv.voltage_v)
        self.overpotential_v = np.nan_to_num(ocv_v - samples.voltage_v)

    def free(self, theta: np.ndarray) -> Free:
        return jax.tree.map(np.array, self.unflatten(theta))

    def _residual(self, theta: jax.Array, samples: Samples) -> jax.Array:
        return jnp.asarray(samples.voltage_v) - self.circuit.voltage(self.unflatten(theta), samples)

    def _tangent(self, theta: jax.Array, direction: jax.Array, samples: Samples) -> jax.Array:
        return -jax.jvp(lambda moved: self._residual(moved, samples), (theta,), (direction,))[1]

    def _data_loss(self, theta: jax.Array, weights: Weights, samples: Samples) -> tuple[jax.Array, jax.Array]:
        residual, free, circuit = self._residual(theta, samples), self.unflatten(theta), self.circuit
        rises, shifts = np.diff(circuit.ocv.voltage_v), jnp.zeros((1, len(free.ocv_v)))
        if circuit.shift_soc:
            per_k = jnp.interp(np.array(circuit.ocv.soc), np.array(circuit.shift_soc), circuit.ocv_per_k(free))
            shifts = jnp.outer(np.subtract(circuit.shift_range_c, circuit.ocv_temperature_c), per_k)
        falls = jnp.minimum(jnp.diff(free.ocv_v + shifts) + (1 - _LEAST_RISE) * rises, 0) / (
            _FALL_V * circuit.cells_in_series
        )
        return weights.worth @ huber(residual / weights.size_v) + jnp.sum(falls**2) / 2, residual

    def residual(self, theta: np.ndarray) -> np.ndarray:
        """Measured less modelled voltage, and 0 where none was measured."""
        return np.nan_to_num(self.samples.voltage_v - self.voltage(theta))

    def voltage(self, theta: np.ndarray) -> np.ndarray:
        residual = self._loss(theta, self._unweighted, self._on_device)[0][1]
        return np.nan_to_num(self.samples.voltage_v) - np.asarray(residual)

    def weights(self, residual_v: np.ndarray) -> Weights:
        known = self.known
        size_v = size_of(residual_v[known], self.overpotential_v[known]).at(self.overpotential_v)
        redundant = correlation_samples((residual_v / size_v)[known].clip(-_HUBER, _HUBER))
        return Weights(size_v, known / min(redundant, _MOST_REDUNDANT))

    def jacobian(self, theta: np.ndarray, basis: np.ndarray) -> np.ndarray:
        """[sample, direction]: of the modelled voltage."""
        count = basis.shape[1]
        if count * len(self.known) > _MOST_ENTRIES:
            raise InputError(
                f"identify.logs: {len(self.known):,} samples are too many for {count} unknowns. "
                "Raise dt_s, or cut the logs with start_s and end_s."
            )
        rows = np.empty((count, len(self.known)))
        for first in range(0, count, self._width):
            directions = np.eye(self._width, count, first) @ basis.T
            tangents = np.asarray(self._tangents(theta, directions, self._on_device))
            rows[first : first + self._width] = tangents[: count - first]
        return rows.T

    def descend(self, prior: Prior, u: np.ndarray, weights: Weights, curvature: np.ndarray) -> tuple[np.ndarray, float]:
        """A better point near `u`, and how much the loss fell. `curvature` is about that of the data's loss."""
        weights = jax.device_put(weights)

        def at(place: np.ndarray) -> _Point:
            (value, _), slope = self._loss(prior.centre + prior.basis @ place, weights, self._on_device)
            pull = place / prior.std**2
            return _Point(place, float(value) + place @ pull / 2, prior.basis.T @ np.asarray(slope) + pull)

        first = at(u)
        for damping in _DAMPINGS:
            unit = np.linalg.inv(np.linalg.cholesky(curvature + np.diag(damping * prior.std**-2.0))).T
            step = unit.T @ first.slope
            if step @ step / 2 < _SETTLED:
                break
            second = at(u - unit @ step)
            if first.value - second.value > _TRUSTED * step @ step / 2:
                last = self._follow(at, unit, first, second)
                return last.u, first.value - last.value
        return u, 0.0

    def _follow(self, at: Callable[[np.ndarray], _Point], unit: np.ndarray, first: _Point, point: _Point) -> _Point:
        """L-BFGS, going on from a first step. `unit` maps its coordinates to u."""
        # Padded, so that one compiled update serves every prior.
        whiten = np.pad(unit, ((0, 0), (0, -len(unit) % _PADDED)))
        x = np.zeros(whiten.shape[1])
        state = self._direction(whiten.T @ first.slope, self._lbfgs.init(x), x)[1]
        x = -whiten.T @ first.slope
        for _ in range(_STEPS):
            uphill, state = self._direction(whiten.T @ point.slope, state, x)
            trials = (x - np.asarray(uphill) / 3**cuts for cuts in range(_CUTS))
            tried = ((trial, at(first.u + whiten @ trial)) for trial in trials)
            before, better = point.value, next((pair for pair in tried if pair[1].value < point.value), None)
            if better is None:
                break
            x, point = better
            if before - point.value < _SETTLED:
                break
        return point


def curvature_of(jacobian: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return (jacobian.T * weights) @ jacobian
