"""The charger's state at each sample of one scenario."""

import jax.numpy as jnp

from socmc.array_types import Scalar
from socmc.plant.charger import ABSENT, CONSTANT_VOLTAGE, FINISHED, FULL_HOLD
from socmc.plant.setup import PlantSetup
from socmc.scenarios.factors import Draw


def charger_at_step(setup: PlantSetup, draw: Draw, step: Scalar) -> Scalar | None:
    """Under a prescribed current, or along a log. It is None if the signals have no charger."""
    if setup.charger is None:
        return None
    first = setup.recording.first_sample(draw) if setup.recording else 0
    return jnp.asarray(setup.charger).at[jnp.asarray(step).astype(jnp.int32) + first].get(mode="clip")


def charger_in_row(setup: PlantSetup, row: Scalar, before: Scalar, current_a: Scalar) -> Scalar:
    """Under a duty. `before` is what this gave for the last sample. It may be FULL_HOLD, which `as_signal` resolves."""
    of_row = jnp.asarray(setup.charger)[row.astype(jnp.int32)]
    has_finished = (before == FULL_HOLD) | ((before == FINISHED) & (current_a == 0))
    return jnp.where((of_row == ABSENT) & has_finished, float(FINISHED), of_row)


def as_signal(state: Scalar) -> Scalar:
    return jnp.where(state == FULL_HOLD, float(CONSTANT_VOLTAGE), state)
