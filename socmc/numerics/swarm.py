"""A particle swarm in the unit cube, for objectives that score a whole swarm at once."""

from collections.abc import Callable

import numpy as np

# Clerc and Kennedy's constriction coefficients.
_INERTIA, _PULL = 0.7298, 1.4962


def minimise(
    objective: Callable[[np.ndarray], np.ndarray], start: np.ndarray, rounds: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Each particle's best place and its value, best first. `start` has a row per particle; NaN counts as worst.

    A particle follows the best of its neighbours on a ring, which keeps several basins alive. Walls absorb it, so
    corners are reached exactly.
    """
    place, best, value = start, start.copy(), np.full(len(start), np.inf)
    speed = rng.uniform(-0.2, 0.2, start.shape)
    ring = (np.arange(len(start))[:, None] + np.arange(-2, 3)) % len(start)
    for _ in range(rounds):
        scored = np.asarray(objective(place))
        better = scored < value
        best[better], value[better] = place[better], scored[better]
        leader = best[ring[np.arange(len(ring)), value[ring].argmin(axis=1)]]
        own, social = rng.random((2, *start.shape))
        speed = _INERTIA * speed + _PULL * (own * (best - place) + social * (leader - place))
        moved = np.clip(place + speed, 0, 1)
        place, speed = moved, moved - place
    order = np.argsort(value, kind="stable")
    return best[order], value[order]
