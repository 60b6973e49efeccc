"""From a scenario's totals to its loss, and from many losses to one number."""

import jax.numpy as jnp
import numpy as np

from socmc.metrics.totals import BAND_SHARPNESS, DIVERGED_ERROR, MOST_BANDS, Totals, is_ok, late_samples
from socmc.study.plan import Situation
from socmc.tune.settings import METRICS, Tuning

PARTS = (*METRICS, "settling_share", "jitter", "outside")
"""What a scenario's loss is made of. `outside` is near 1 if the largest error is outside the band, and else near 0."""
_SHARPNESS = 16
"""The smooth worst case is the power mean of this order."""


def parts(totals: Totals, situation: Situation, smooth: bool) -> jnp.ndarray:
    """One scenario's `PARTS`. With `smooth`, the time spent outside the band stands for the settling time."""
    sums, counters = totals.sums, totals.counters
    n, final = counters.samples, counters.last_error
    late = late_samples(counters, situation.scoring.rule)
    periods = situation.timing.duration_s / situation.timing.period_s if counters.own_clock else n
    worst_late = jnp.maximum(counters.worst_late, abs(final))
    beyond = jnp.minimum(worst_late / situation.scoring.rule.band, MOST_BANDS) ** BAND_SHARPNESS

    def root(square: jnp.ndarray) -> jnp.ndarray:
        return jnp.sqrt(square + 1e-24)

    values = (
        root(sums.squared / n),
        sums.absolute / n,
        worst_late,
        root(jnp.where(late > 0, sums.squared_late / jnp.maximum(late, 1), final**2)),
        sums.outside / n if smooth else (counters.last_outside + 1) / periods,
        root(sums.squared_change_late / jnp.maximum(late, 1)),
        beyond / (1 + beyond),
    )
    # A diverged scenario scores the worst that any other could, in every part.
    return jnp.where(is_ok(totals), jnp.minimum(jnp.stack(values), DIVERGED_ERROR), DIVERGED_ERROR)


def part_weights(tuning: Tuning) -> np.ndarray:
    """A scenario's loss is the dot product of these and its parts."""
    scored = "outside" if tuning.objective == "pass_rate" else tuning.metric
    weights = {scored: 1.0, "settling_share": tuning.convergence_weight, "jitter": tuning.jitter_weight}
    return np.array([weights.get(name, 0.0) for name in PARTS])


def failed(found: np.ndarray) -> np.ndarray:
    """Whether each scenario leaves the band, from `PARTS` along the last axis."""
    return found[..., PARTS.index("outside")] > 0.5


def judged_losses(found: np.ndarray, tuning: Tuning) -> np.ndarray:
    """The losses as they are reported, in which a scenario either passes or fails."""
    counted = found.copy()
    counted[..., PARTS.index("outside")] = failed(found)
    return counted @ part_weights(tuning)


def influence(losses: np.ndarray, tuning: Tuning) -> np.ndarray:
    """The objective's derivative by each loss along the last axis. Their dot product is the objective."""
    count = losses.shape[-1]
    if tuning.objective in ("mean", "pass_rate"):
        return np.full(losses.shape, 1 / count)
    if tuning.objective == "worst":
        relative = losses.astype(float) / (losses.max(axis=-1, keepdims=True) + 1e-300)
        norm = np.mean(relative**_SHARPNESS, axis=-1, keepdims=True) ** (1 / _SHARPNESS)
        return (relative / (norm + 1e-300)) ** (_SHARPNESS - 1) / count
    tail = max((1 - tuning.level) * count, 1.0)
    return np.clip(tail - np.argsort(np.argsort(-losses, kind="stable")), 0, 1) / tail


def objective(losses: np.ndarray, tuning: Tuning) -> np.ndarray:
    return np.sum(influence(losses, tuning) * losses, axis=-1)
