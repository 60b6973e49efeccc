"""How much each parameter moves the voltage under the study's load, and which parameters can be distinguished."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import lax

from socmc.array_types import Scalar, Vector
from socmc.cell.model import Model
from socmc.estimators.parts.augmented import CIRCUIT, AugmentedModel

_RELATIVE_CHANGE = 0.1
"""The effect of a parameter is that of changing it by this share."""
_LEAST_MODEL_ERROR_V = 0.001
"""No model of a cell is better than this, so a smaller effect cannot be trusted."""
_LEAST_SIGNAL_TO_NOISE = 10
_TINY = 1e-300
"""It is added to a divisor that may be 0."""
_PARAMETER_NAMES = {
    "soc_per_a": "capacity",
    "leak": "leak{pair}",
    "rc_gain": "rc_gain{pair}",
    "hysteresis_per_a": "hysteresis_rate",
    "r0": "r0",
}


class _OpenLoopState(NamedTuple):
    """What `Model.advance` takes and returns."""

    x: Vector
    lost: Scalar


def identifiability(model: Model, current_a: np.ndarray, initial_soc: float, noise_v: float) -> pd.DataFrame:
    """A row for each parameter of paper D. Each row has the most distinct of the parameters that are left.

    `effect_v` is the RMS change of the voltage. `distinct_v` is the part of that change which neither the starting SOC
    nor the parameters in the rows above can imitate. The parameter is `identifiable` if that part exceeds both 1 mV and
    ten times the noise that is left in a mean over the whole run.
    """
    unknowns = AugmentedModel(model, CIRCUIT, initial_soc).unknowns
    nominal = jnp.array([initial_soc, *np.ones(len(unknowns))])
    jacobian = jax.jit(jax.jacfwd(partial(_voltages, model, current_a)))(nominal)
    # There is a row for each sample. Column 0 is for the starting SOC, and the others are for the unknowns.
    changes_v = _RELATIVE_CHANGE * np.asarray(jacobian)
    effects_v = _rms_of_columns(changes_v)
    least_v = max(_LEAST_MODEL_ERROR_V, _LEAST_SIGNAL_TO_NOISE * noise_v / np.sqrt(len(current_a)))

    rows = []
    chosen = 0
    remaining = list(range(1, changes_v.shape[1]))
    while remaining:
        changes_v = _orthogonal_to(changes_v[:, chosen], changes_v)
        distinct_v = _rms_of_columns(changes_v)
        chosen = remaining.pop(int(distinct_v[remaining].argmax()))
        kind, pair = unknowns[chosen - 1]
        name = _PARAMETER_NAMES[kind].format(pair=pair + 1)
        rows.append((name, effects_v[chosen], distinct_v[chosen], distinct_v[chosen] > least_v))
    return pd.DataFrame(rows, columns=["parameter", "effect_v", "distinct_v", "identifiable"])


def _voltages(model: Model, current_a: np.ndarray, soc_and_multipliers: jax.Array) -> jax.Array:
    """The voltage at each sample, for this starting SOC and these multipliers of the parameters."""

    def step(state: _OpenLoopState, sample_a: Scalar) -> tuple[_OpenLoopState, jax.Array]:
        augmented = AugmentedModel(model, CIRCUIT, state.x[0], sample_a)
        circuit = augmented.circuit(tuple(soc_and_multipliers[1:]))
        next_state = _OpenLoopState(*model.advance(state.x, state.lost, sample_a, circuit.p))
        return next_state, augmented.voltage(state.x, circuit)

    start = _OpenLoopState(model.at_rest(soc_and_multipliers[0]), 0.0)
    _, voltages = lax.scan(step, jax.tree.map(jnp.asarray, start), current_a)
    return voltages


def _orthogonal_to(direction: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """The columns without their parts along `direction`. This is one step of Gram-Schmidt."""
    return columns - np.outer(direction, direction @ columns) / (direction @ direction + _TINY)


def _rms_of_columns(matrix: np.ndarray) -> np.ndarray:
    return np.sqrt(np.mean(matrix**2, axis=0))
