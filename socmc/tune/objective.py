"""From a scenario's totals to its loss, and from many losses to one number."""

import jax.numpy as jnp
import numpy as np

from socmc.engine.metrics import DIVERGED_ERROR, Totals, is_sound
from socmc.tune.settings import METRICS, Tuning

PARTS = (*METRICS, "settling_share", "jitter")
_SHARPNESS = 16
"""The smooth worst case is the power mean of this order."""


def parts(totals: Totals, deadline: int, smooth: bool) -> jnp.ndarray:
    """One scenario's `PARTS`. With `smooth`, the time spent outside the band stands for the settling time."""
    sums, marks, tuning = totals.sums, totals.marks, totals.sums.tuning
    assert tuning
    n, final = marks.samples, marks.error
    late = n - deadline

    def root(square: jnp.ndarray) -> jnp.ndarray:
        return jnp.sqrt(square + 1e-24)

    values = (
        root(sums.squared / n),
        sums.absolute / n,
        jnp.maximum(marks.worst_late, abs(final)),
        root(jnp.where(late > 0, tuning.squared_late / jnp.maximum(late, 1), final**2)),
        (tuning.outside if smooth else marks.last_outside + 1) / n,
        root(tuning.squared_change_late / jnp.maximum(late, 1)),
    )
    # A diverged scenario scores the worst that a sound one could, in every part.
    return jnp.where(is_sound(totals), jnp.minimum(jnp.stack(values), DIVERGED_ERROR), DIVERGED_ERROR)


def part_weights(tuning: Tuning) -> np.ndarray:
    """A scenario's loss is the dot product of these and its parts."""
    return np.array(
        [*(float(name == tuning.metric) for name in METRICS), tuning.convergence_weight, tuning.jitter_weight]
    )


def influence(losses: np.ndarray, tuning: Tuning) -> np.ndarray:
    """The objective's derivative by each loss along the last axis. Their dot product is the objective."""
    count = losses.shape[-1]
    if tuning.objective == "mean":
        return np.full(losses.shape, 1 / count)
    if tuning.objective == "worst":
        relative = losses.astype(float) / (losses.max(axis=-1, keepdims=True) + 1e-300)
        norm = np.mean(relative**_SHARPNESS, axis=-1, keepdims=True) ** (1 / _SHARPNESS)
        return (relative / (norm + 1e-300)) ** (_SHARPNESS - 1) / count
    tail = max((1 - tuning.level) * count, 1.0)
    return np.clip(tail - np.argsort(np.argsort(-losses, kind="stable")), 0, 1) / tail


def objective(losses: np.ndarray, tuning: Tuning) -> np.ndarray:
    return np.sum(influence(losses, tuning) * losses, axis=-1)
