"""How much each parameter moves the voltage under the study's load, and which can be told apart."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import lax

from socmc.cell.model import Model
from socmc.estimators.parts.augmented import CIRCUIT, AugmentedModel

CHANGE = 0.1
"""Effects are those of a change by this share."""
_MODEL_ERROR_V = 0.001
_NAMES = {
    "soc_per_a": "capacity",
    "leak": "leak{}",
    "rc_gain": "rc_gain{}",
    "hysteresis_per_a": "hysteresis_rate",
    "r0": "r0",
}


def identifiability(model: Model, load_a: np.ndarray, initial_soc: float, noise_v: float) -> pd.DataFrame:
    """A row per parameter of paper D, in the order in which a greedy choice takes them.

    `effect_v` is the RMS change of the voltage. `distinct_v` is the part that neither the starting SOC nor the
    parameters above can mimic; the parameter is `identifiable` if that exceeds 1 mV, which no model is better than,
    and ten times the noise's mean over the run.
    """
    unknowns = AugmentedModel(model, CIRCUIT, initial_soc).unknowns

    def voltages(free: jax.Array) -> jax.Array:
        def step(state: Any, current: Any) -> Any:
            augmented = AugmentedModel(model, CIRCUIT, state[0][0], current)
            at = augmented.circuit(tuple(free[1:]))
            return model.advance(state[0], state[1], current, at.p), augmented.voltage(state[0], at)

        return lax.scan(step, jax.tree.map(jnp.asarray, (model.at_rest(free[0]), 0.0)), load_a)[1]

    slopes = CHANGE * np.asarray(jax.jit(jax.jacfwd(voltages))(jnp.array([initial_soc] + [1.0] * len(unknowns))))
    effects, left, rows, taken = np.sqrt(np.mean(slopes**2, axis=0)), list(range(1, slopes.shape[1])), [], 0
    least = max(_MODEL_ERROR_V, 10 * noise_v / np.sqrt(len(load_a)))
    while left:
        slopes = slopes - np.outer(slopes[:, taken], slopes[:, taken] @ slopes) / (
            slopes[:, taken] @ slopes[:, taken] + 1e-300
        )
        distinct = np.sqrt(np.mean(slopes**2, axis=0))
        left.remove(taken := left[int(distinct[left].argmax())])
        kind, j = unknowns[taken - 1]
        rows.append((_NAMES[kind].format(j + 1), effects[taken], distinct[taken], distinct[taken] > least))
    return pd.DataFrame(rows, columns=["parameter", "effect_v", "distinct_v", "identifiable"])
