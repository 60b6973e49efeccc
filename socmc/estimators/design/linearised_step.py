"""The Jacobian of any JAX estimator's own step, on a cell at rest.

It is in float64, because float32 cannot tell a slow growth from none.
"""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import lru_cache, partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree

from socmc.algebra import as_floats
from socmc.array_types import EstimatorState, PyTree, Scalar
from socmc.cell.model import Model
from socmc.estimators.base import Estimate, Estimator, Sample

SOCS_PER_CALL = 32
"""The compiled program always takes this many SOCs, so that one program serves every grid."""
_MOST_STATES = 200
"""The cost of the eigenvalues grows with the cube of the state's size. The largest built-in filter fits within this."""
_SETTLED_V = 1e-10
"""An estimator has settled when it predicts the voltage this well. This is far above rounding. With a microvolt, a
filter that is only passing through the right voltage would count, and its Jacobian there can grow without harm."""
_CHATTER_SOC = 0.01
_LEAST_CHATTER_V = 0.001
"""A switching term is so steep near zero that it overshoots, but only by a little. Up to one point of SOC, that counts
as chatter. On a plateau, where one point gives almost no voltage, the limit is the noise of a good sensor."""
_QUICK_COMPILATION = {"xla_backend_optimization_level": 0}
"""The program runs for milliseconds, so optimising it would take far more time than it saves."""


class Jacobians(NamedTuple):
    """Each has one matrix for each SOC, with a column for each number in the state.

    The rows are the numbers of the next state, then the estimate of SOC, and then the predicted voltage.
    """

    at_no_error: np.ndarray
    beyond_chatter: np.ndarray
    """At a voltage error that is too large to be chatter."""


def jacobians(estimator: Estimator, model: Model, socs: Sequence[float], warm_up_steps: int) -> Jacobians | None:
    """The Jacobians of a designed estimator's step, after it has run for `warm_up_steps` from each true SOC.

    The result is None if the state is too large, or if JAX cannot differentiate the step. The program is compiled once
    for each class, static settings and model. Other gains need no new one.
    """
    calls = -(-len(socs) // SOCS_PER_CALL)
    batches = np.resize(np.asarray(socs, dtype=float), (calls, SOCS_PER_CALL))
    gains = jax.tree.map(lambda leaf: np.asarray(leaf, dtype=float), estimator)
    program = _program(_by_value(model))
    with jax.enable_x64(True), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # A user's step may be written for float32 only.
        try:
            results = [np.asarray(program(gains, batch, warm_up_steps)) for batch in batches]
        except Exception:  # A user's step can raise anything, and the run itself needs no derivative.
            return None
    return Jacobians(*np.concatenate(results)[: len(socs)].swapaxes(0, 1))


class _TangentModel(Model):
    """The model with its OCV replaced by the tangent at one SOC.

    On the real curve, a sigma-point filter that rests at a knot chatters between the two segments. Its Jacobian there
    says nothing about the error of SOC.
    """

    def __init__(self, real: Model, soc: Scalar) -> None:
        values = (real.cell, real.dt_s, float(real.temperature_c), real.deviation)
        super().__init__(*values)
        self._real = Model(*values)  # It is made again, to be in float64 throughout.
        self._tangent = (soc, *self._real.ocv(soc))

    def ocv(self, soc: Scalar) -> tuple[Scalar, Scalar]:
        if not isinstance(soc, jax.Array):  # A step may scale its gain by the slope at a fixed SOC.
            return self._real.ocv(soc)
        true_soc, ocv_v, slope_v = self._tangent
        return ocv_v + slope_v * (soc - true_soc), jnp.broadcast_to(slope_v, soc.shape)

    def soc_at(self, voltage_v: Scalar, near_soc: Scalar) -> Scalar:
        """The inverse is a table of the real curve, which must not be mixed with the tangent."""
        return self._real.soc_at(voltage_v, near_soc)


@dataclass(frozen=True)
class _ModelByValue:
    """A key that is equal for equal models. Each copy of a study makes a new `Model`, which needs no new program."""

    values: str
    """They are text, because a cell that was written with lists has no hash."""
    model: Model = field(compare=False)


@lru_cache(maxsize=8)
def _by_value(model: Model) -> _ModelByValue:
    return _ModelByValue(repr((model.cell, model.dt_s, model.temperature_c, model.deviation)), model)


@lru_cache(maxsize=8)
def _program(key: _ModelByValue) -> Callable[..., jax.Array]:
    def at_one_soc(estimator: Estimator, soc: Scalar, warm_up_steps: Scalar) -> jax.Array:
        model = _TangentModel(key.model, soc)
        state, predicted_v = _warmed_up(estimator, model, soc, warm_up_steps)
        chatter_v = jnp.maximum(_CHATTER_SOC * abs(model.ocv(soc)[1]), _LEAST_CHATTER_V)
        return _differentiated(estimator, model, state, jnp.array([predicted_v, predicted_v + chatter_v]))

    return jax.jit(jax.vmap(at_one_soc, in_axes=(None, 0, None)), compiler_options=_QUICK_COMPILATION)


def _step_at_rest(
    estimator: Estimator, model: Model, state: EstimatorState, voltage_v: Scalar
) -> tuple[EstimatorState, Estimate]:
    return as_floats(estimator.step(model, state, Sample(jnp.zeros(()), voltage_v, jnp.asarray(True))))


class _WarmUp(NamedTuple):
    state: EstimatorState
    kept: EstimatorState
    kept_predicts_v: Scalar


def _warmed_up(estimator: Estimator, model: Model, soc: Scalar, steps: Scalar) -> tuple[EstimatorState, Scalar]:
    """A state after steps on the exact voltage, in which a Kalman filter's gain settles, and the voltage it predicts.

    An unstable estimator leaves the true SOC. So this is the last state that had settled, or else the first state.
    """
    ocv_v, _ = model.ocv(soc)
    first = as_floats(estimator.init(model, soc))
    if sum(leaf.size for leaf in jax.tree.leaves(first)) > _MOST_STATES:
        raise ValueError("The state is too large.")

    def one_step(index: Scalar, before: _WarmUp) -> _WarmUp:
        state, estimate = _step_at_rest(estimator, model, before.state, ocv_v)
        is_kept = (index == 0) | (abs(estimate.voltage_v - ocv_v) <= _SETTLED_V)
        if_kept = _WarmUp(state, before.state, estimate.voltage_v)
        return jax.tree.map(partial(jnp.where, is_kept), if_kept, before._replace(state=state))

    last = jax.lax.fori_loop(0, steps, one_step, _WarmUp(first, first, ocv_v))
    return last.kept, last.kept_predicts_v


def _differentiated(estimator: Estimator, model: Model, state: EstimatorState, voltages_v: jax.Array) -> jax.Array:
    """One Jacobian for each measured voltage.

    This is a loop over the columns. For a large filter, it compiles in half the time that `jax.jacfwd` needs.
    """
    flat, unflatten = ravel_pytree(state)
    size = flat.size
    places = unflatten(jnp.arange(size, dtype=float))

    def column(index: jax.Array) -> PyTree:
        def outputs(before: EstimatorState) -> PyTree:
            after, estimate = _step_at_rest(estimator, model, before, voltages_v[index // size])
            return after, estimate.soc, estimate.voltage_v

        direction = as_floats(jax.tree.map(lambda place: place == index % size, places))
        return jax.jvp(outputs, (state,), (direction,))[1]

    columns = jax.lax.map(column, jnp.arange(len(voltages_v) * size))
    parts = [leaf.reshape(len(voltages_v), size, leaf[0].size) for leaf in jax.tree.leaves(columns)]
    return jnp.concatenate(parts, axis=2).swapaxes(1, 2)
