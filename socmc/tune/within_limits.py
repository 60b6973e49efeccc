"""A search for the best gains that stay within limits which are slow to check.

It is Bayesian optimisation with constraints. Gaussian processes learn the merit and each limit
from the gains tried so far. The next try is the one that is most likely to gain much and to break no limit.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy  # It loads `special` only if that is used, which is slow.

from socmc.numerics.gaussian_process import predict
from socmc.tune.space import Space

_QUICK_TRIES_PER_SLOW_ONE = 5
_CANDIDATES = 512
_STEP_SIZES = (0.1, 3.0)
"""A candidate's random step has a standard deviation between these, in the gains' logarithms."""
_LEAST_LENGTH = 6.0
"""The Gaussian processes' length scale, in a gain's logarithm. It is longer for a gain that has far to go."""
_LEAST_STEP = 0.005
"""New gains must lower the merit by this share."""
_LEAST_PROMISE = 1e-7
"""The search ends when no candidate promises this much."""
_CAUTION = 5
"""The chance to stay within the slow limits counts to this power. With 1, the few tries all go to long shots."""
_MOST_LOG_RATIO = 1.0
"""Gains that diverge would otherwise drown all that the others teach."""


class Limited(NamedTuple):
    """Ratios to the starting gains, each of which has a limit."""

    ratios: Callable[[np.ndarray], np.ndarray]
    limits: np.ndarray | float


class _Tried:
    """The logarithms of the ratios at the points tried. At the starting gains they are all 0."""

    def __init__(self, limited: Limited, lengths: np.ndarray) -> None:
        self._limited = limited
        self._lengths = lengths
        self._points: list[np.ndarray] = []
        self.values: list[np.ndarray] = []

    def is_within_limits(self, theta: np.ndarray) -> bool:
        ratios = self._limited.ratios(theta)
        self._points.append(theta)
        self.values.append(np.log(ratios))
        return bool(np.all(ratios <= self._limited.limits))

    def predicted(self, thetas: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        points = np.array([0 * thetas[0], *self._points])
        values = np.minimum([0 * self.values[0], *self.values], _MOST_LOG_RATIO)
        return predict(points / self._lengths, values, thetas / self._lengths)

    def log_chance(self, mean: np.ndarray, deviation: np.ndarray) -> np.ndarray:
        """Of staying within the limit that is most at risk. The limits go together, so a product would be too low."""
        return scipy.special.log_ndtr((np.log(self._limited.limits) - mean) / deviation).min(axis=1)


def best_within_limits(
    space: Space,
    unlimited: np.ndarray,
    quick: Limited,
    slow: Limited,
    slow_tries: int,
    rng: np.random.Generator,
    tick: Callable[[], None],
) -> np.ndarray | None:
    """The best gains found within all limits, if any. `unlimited` are the best gains if there were no limits.

    The first of the `quick` ratios is the merit, and lower is better. `tick` is called for each try of the `slow` ones.
    """
    lengths = np.maximum(_LEAST_LENGTH, abs(unlimited) / 2)
    of_quick, of_slow = _Tried(quick, lengths), _Tried(slow, lengths)
    if all([of_quick.is_within_limits(unlimited), of_slow.is_within_limits(unlimited)]):
        return unlimited
    first = best = space.stable_start()
    to_beat = -_LEAST_STEP
    for theta in filter(space.allows, first + np.vstack([np.diag(lengths), -np.diag(lengths)]) / 2):
        of_quick.is_within_limits(theta)  # It shows what each gain does alone.
    for _ in range(_QUICK_TRIES_PER_SLOW_ONE * slow_tries):
        candidates = _candidates(best, unlimited, space.reach, rng)
        mean, deviation = of_quick.predicted(candidates)
        promise = _log_expected_gain(to_beat - mean[:, 0], deviation[:, 0]) + of_quick.log_chance(mean, deviation)
        promise += _CAUTION * of_slow.log_chance(*of_slow.predicted(candidates))
        promising = np.argsort(-promise)[: np.sum(promise > np.log(_LEAST_PROMISE))]
        theta = next(filter(space.allows, candidates[promising]), None)
        if theta is None or len(of_slow.values) > slow_tries:
            break
        if of_quick.is_within_limits(theta) and (merit := of_quick.values[-1][0]) < to_beat:
            if of_slow.is_within_limits(theta):
                best, to_beat = theta, merit - _LEAST_STEP
            tick()
    return None if best is first else best


def _candidates(centre: np.ndarray, unlimited: np.ndarray, reach: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """In each, some gains go part of the way to the unlimited ones, and some take a random step."""
    shape = (_CANDIDATES, len(centre))

    def some() -> np.ndarray:
        return rng.random(shape) < rng.random((_CANDIDATES, 1))

    towards = some() * rng.random((_CANDIDATES, 1)) ** 2 * (unlimited - centre)
    sizes = np.geomspace(*_STEP_SIZES, _CANDIDATES)[:, None]
    return np.clip(centre + towards + some() * sizes * rng.standard_normal(shape), -reach, reach)


def _log_expected_gain(gain: np.ndarray, deviation: np.ndarray) -> np.ndarray:
    z = gain / deviation
    expected = deviation * (z * scipy.special.ndtr(z) + np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi))
    return np.log(np.maximum(expected, np.finfo(float).tiny))
