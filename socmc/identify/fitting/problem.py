"""The loss of a circuit on its samples, the derivatives of that loss, and its minimisation.

The loss is Huber's loss of each residual over its expected size, plus the prior's. Optax's L-BFGS minimises it in
coordinates in which the Gauss-Newton curvature is the identity. So its first step is a Gauss-Newton step.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree

from socmc.array_types import Array
from socmc.errors import InputError
from socmc.identify.fitting.residuals import SampleWeights, huber, sample_weights
from socmc.identify.inputs.samples import FitSamples
from socmc.identify.model.circuit import FitCircuit, FreeParameters
from socmc.identify.model.priors import Prior

_MOST_JACOBIAN_ENTRIES = 2e8
_TANGENTS_PER_CALL = 16
"""The columns of the Jacobian that are computed in one call, which is what a CPU's cache holds."""
_DAMPINGS = (1.0, 10.0, 1e2, 1e3, 1e4, 1e6)
_LEAST_GAIN_RATIO = 0.25
"""As in Levenberg-Marquardt, the prior's curvature is raised until a step gains this share of its predicted gain."""
_MOST_STEPS = 6
USUAL_LEAST_GAIN, FINAL_LEAST_GAIN = 0.05, 0.001
"""L-BFGS stops when a step lowers the loss by less than one of these, which are small parts of one standard deviation.

The first is enough to choose a model. It can stop with the slowest pair some percent from its optimum, so the chosen
model gets the second.
"""
_STEP_LENGTHS = 3
"""The line search tries this many lengths, each a third of the one before."""
_PADDED_SIZE = 128
"""The vectors of L-BFGS are padded to a multiple of this, so that one compiled update serves every prior."""
_LEAST_OCV_SLOPE_SHARE, _OCV_SLOPE_TOLERANCE_V = 0.4, 2e-4
"""Each segment of the OCV keeps this share of its rise, to within this voltage. A flat one would hide the SOC."""


class _LossPoint(NamedTuple):
    u: np.ndarray
    loss: float
    gradient: np.ndarray


class Descent(NamedTuple):
    u: np.ndarray
    gain: float
    """How much the loss fell."""


def curvature_of(jacobian: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the Gauss-Newton curvature of a weighted sum of squares."""
    return (jacobian.T * weights) @ jacobian


def _compiled(program: jax.stages.Lowered) -> jax.stages.Compiled:
    """Use XLA's older CPU code generator if it is available. It compiles these programs in half the time."""
    try:
        return program.compile({"xla_cpu_use_fusion_emitters": False})
    except jax.errors.JaxRuntimeError:
        return program.compile()


class FitProblem:
    """A circuit and its samples, with the programs that are compiled for them.

    `theta` is always the flattened `FreeParameters`, and `u` is a position along the directions of a `Prior`.
    """

    def __init__(self, circuit: FitCircuit, samples: FitSamples) -> None:
        import optax  # Slow to import.

        self.circuit = circuit
        self.samples = samples
        self.has_voltage = np.isfinite(samples.voltage_v)
        ocv_v = np.interp(samples.soc, circuit.ocv.soc, circuit.ocv.voltage_v)
        self.overpotential_v = np.nan_to_num(ocv_v - samples.voltage_v)
        self.unflatten: Callable[[Array], FreeParameters] = jax.jit(ravel_pytree(circuit.blank_parameters())[1])

        count = len(samples.soc)
        theta = circuit.blank_parameters().flattened()
        self._on_device = jax.device_put(samples._replace(voltage_v=np.nan_to_num(samples.voltage_v)))
        self._no_weights = jax.device_put(SampleWeights(np.ones(count), np.zeros(count)))
        directions = np.zeros((_TANGENTS_PER_CALL, len(theta)))
        loss = jax.jit(jax.value_and_grad(self._loss_and_residual, has_aux=True))
        tangents = jax.jit(jax.vmap(self._tangent, (None, 0, None)))
        lowered = [loss.lower(theta, self._no_weights, self._on_device)]
        # The Jacobian only guides the steps and sizes the uncertainty. So float32 is enough, and takes half the time.
        with jax.enable_x64(False):
            self._in_float32 = jax.device_put(samples._replace(voltage_v=np.nan_to_num(samples.voltage_v)))
            lowered.append(tangents.lower(theta, directions, self._in_float32))
        with ThreadPoolExecutor() as pool:  # Compiling takes a third of a small fit's time.
            self._loss, self._tangents = pool.map(_compiled, lowered)
        self._lbfgs = optax.scale_by_lbfgs(scale_init_precond=False)
        self._lbfgs_update = jax.jit(self._lbfgs.update)

    def free(self, theta: np.ndarray) -> FreeParameters:
        return jax.tree.map(np.array, self.unflatten(theta))

    def voltage(self, theta: np.ndarray) -> np.ndarray:
        """Return the modelled voltage at every sample."""
        (_, residual_v), _ = self._loss(theta, self._no_weights, self._on_device)
        return np.nan_to_num(self.samples.voltage_v) - np.asarray(residual_v)

    def residual(self, theta: np.ndarray) -> np.ndarray:
        """Return the measured voltage minus the modelled voltage, and 0 where none was measured."""
        return np.nan_to_num(self.samples.voltage_v - self.voltage(theta))

    def weights(self, residual_v: np.ndarray) -> SampleWeights:
        return sample_weights(residual_v, self.overpotential_v, self.has_voltage)

    def jacobian(self, theta: np.ndarray, basis: np.ndarray) -> np.ndarray:
        """Return the derivative of the modelled voltage along each column of `basis`, indexed [sample, direction]."""
        unknowns, samples, per_call = basis.shape[1], len(self.has_voltage), _TANGENTS_PER_CALL
        if unknowns * samples > _MOST_JACOBIAN_ENTRIES:
            raise InputError(
                f"identify.logs: {samples:,} samples are too many for {unknowns} unknowns. "
                "Raise dt_s, or cut the logs with start_s and end_s."
            )
        rows = np.empty((unknowns, samples))
        for first in range(0, unknowns, per_call):
            directions = np.eye(per_call, unknowns, first) @ basis.T
            tangents = np.asarray(self._tangents(np.float32(theta), np.float32(directions), self._in_float32))
            rows[first : first + per_call] = tangents[: unknowns - first]
        return rows.T

    def descend(
        self,
        prior: Prior,
        u: np.ndarray,
        weights: SampleWeights,
        curvature: np.ndarray,
        least_gain: float = USUAL_LEAST_GAIN,
    ) -> Descent:
        """Find a better point near `u`. `curvature` approximates that of the loss without the prior."""
        weights = jax.device_put(weights)

        def evaluate(u: np.ndarray) -> _LossPoint:
            (loss, _), gradient = self._loss(prior.theta(u), weights, self._on_device)
            prior_gradient = u / prior.std**2
            total_gradient = prior.basis.T @ np.asarray(gradient) + prior_gradient
            return _LossPoint(u, float(loss) + u @ prior_gradient / 2, total_gradient)

        first = evaluate(u)
        for damping in _DAMPINGS:
            to_u = np.linalg.inv(np.linalg.cholesky(curvature + np.diag(damping * prior.std**-2.0))).T
            step = to_u.T @ first.gradient
            if step @ step / 2 < least_gain:
                break
            second = evaluate(u - to_u @ step)
            if first.loss - second.loss > _LEAST_GAIN_RATIO * step @ step / 2:
                last = self._continue_by_lbfgs(evaluate, to_u, first, second, least_gain)
                return Descent(last.u, first.loss - last.loss)
        return Descent(u, 0.0)

    def _continue_by_lbfgs(
        self,
        evaluate: Callable[[np.ndarray], _LossPoint],
        to_u: np.ndarray,
        first: _LossPoint,
        point: _LossPoint,
        least_gain: float,
    ) -> _LossPoint:
        """Continue after the step from `first` to `point`. L-BFGS works on x, where u = `first.u + to_u @ x`."""
        to_u = np.pad(to_u, ((0, 0), (0, -len(to_u) % _PADDED_SIZE)))
        x = np.zeros(to_u.shape[1])
        _, state = self._lbfgs_update(to_u.T @ first.gradient, self._lbfgs.init(x), x)
        x = -to_u.T @ first.gradient
        for _ in range(_MOST_STEPS):
            uphill, state = self._lbfgs_update(to_u.T @ point.gradient, state, x)
            for cuts in range(_STEP_LENGTHS):
                next_x = x - np.asarray(uphill) / 3**cuts
                next_point = evaluate(first.u + to_u @ next_x)
                if next_point.loss < point.loss:
                    break
            else:
                return point
            if point.loss - next_point.loss < least_gain:
                return next_point
            x, point = next_x, next_point
        return point

    # These are traced by JAX.

    def _residual(self, theta: jax.Array, samples: FitSamples) -> jax.Array:
        return jnp.asarray(samples.voltage_v) - self.circuit.voltage(self.unflatten(theta), samples)

    def _tangent(self, theta: jax.Array, direction: jax.Array, samples: FitSamples) -> jax.Array:
        return -jax.jvp(lambda moved: self._residual(moved, samples), (theta,), (direction,))[1]

    def _loss_and_residual(
        self, theta: jax.Array, weights: SampleWeights, samples: FitSamples
    ) -> tuple[jax.Array, jax.Array]:
        """The loss here lacks the prior's part, which `descend` adds."""
        residual_v = self._residual(theta, samples)
        shortfall = self._ocv_slope_shortfall(self.unflatten(theta))
        return weights.worth @ huber(residual_v / weights.size_v) + jnp.sum(shortfall**2) / 2, residual_v

    def _ocv_slope_shortfall(self, free: FreeParameters) -> jax.Array:
        """Return by how many tolerances each segment of the OCV rises too little, at both extremes of temperature."""
        circuit = self.circuit
        shifts_v = jnp.zeros((1, len(free.ocv_v)))
        if circuit.shift_soc:
            per_k = jnp.interp(np.array(circuit.ocv.soc), np.array(circuit.shift_soc), circuit.ocv_per_k(free))
            shifts_v = jnp.outer(np.subtract(circuit.shift_range_c, circuit.ocv_temperature_c), per_k)
        spare_rise_v = jnp.diff(free.ocv_v + shifts_v) + (1 - _LEAST_OCV_SLOPE_SHARE) * np.diff(circuit.ocv.voltage_v)
        return jnp.minimum(spare_rise_v, 0) / (_OCV_SLOPE_TOLERANCE_V * circuit.cells_in_series)
