"""Where failures lie: boxes over a few quantities, inside which scenarios fail far more often than outside.

A box gains one limit after another, for as long as each makes the failures much more likely by the binomial law. Its
scenarios are then set aside and the next box is sought, so a common failure does not hide a rare one.
"""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import scipy  # It loads `special` only if that is used, which is slow.

_MOST_BOXES = 3
_MOST_LIMITS = 3
"""A sentence with more is hard to read."""
_LEAST_GAIN = 9.0
"""In the logarithm of the likelihood. Chance gives this once in some thousands of tries, and a box has hundreds."""
_LEAST_GAIN_SHARE = 0.08
"""In a large sweep any limit gains that. So it must also add this share to what the box explains already."""
_LEAST_RATE_OF_A_LATER_BOX = 0.8
"""A box over the same quantities as an earlier one, in which fewer fail, is only the edge of that one."""


class Quantity(NamedTuple):
    values: np.ndarray
    """In each scenario."""
    edges: np.ndarray
    """The round values at which a box may end. They rise."""


class Bounds(NamedTuple):
    """From `low` up to, but not including, `high`. Either may be infinite."""

    low: float
    high: float


class Box(NamedTuple):
    limits: dict[str, Bounds]
    """By the name of the quantity."""
    inside: np.ndarray
    """Whether each scenario is in this box, and in no earlier one."""


def boxes_of(failed: np.ndarray, quantities: Mapping[str, Quantity]) -> Iterator[Box]:
    remaining, limited = np.ones(len(failed), bool), set[str]()
    for _ in range(_MOST_BOXES):
        limits = _BoxSearch(
            failed[remaining], {name: each._replace(values=each.values[remaining]) for name, each in quantities.items()}
        ).run()
        if not limits:
            return
        inside = remaining & _is_inside(limits, quantities, len(failed))
        if limited.isdisjoint(limits) or failed[inside].mean() >= _LEAST_RATE_OF_A_LATER_BOX:
            yield Box(limits, inside)
        limited |= limits.keys()
        remaining = remaining & ~inside


def _is_inside(limits: Mapping[str, Bounds], quantities: Mapping[str, Quantity], count: int) -> np.ndarray:
    inside = np.ones(count, bool)
    for name, (low, high) in limits.items():
        inside &= (quantities[name].values >= low) & (quantities[name].values < high)
    return inside


class _BoxSearch:
    def __init__(self, failed: np.ndarray, quantities: Mapping[str, Quantity]) -> None:
        self._failed = failed
        self._quantities = quantities

    def run(self) -> dict[str, Bounds]:
        limits: dict[str, Bounds] = {}
        gain = 0.0
        while len(limits) < _MOST_LIMITS and (free := [name for name in self._quantities if name not in limits]):
            tried = {name: self._best_interval(name, limits) for name in free}
            name = max(free, key=lambda name: tried[name][0])
            if tried[name][0] < gain + _least_step(gain):
                break
            gain, limits[name] = tried[name]
            for earlier in list(limits)[:-1]:  # Its best place may have moved, now that the box is narrower.
                gain, limits[earlier] = self._best_interval(earlier, limits)
        return {name: interval for name, interval in limits.items() if np.isfinite(interval).any()}

    def _best_interval(self, name: str, limits: Mapping[str, Bounds]) -> tuple[float, Bounds]:
        """The interval of this quantity that gains most beside the other limits, with the gain of the whole box."""
        values, edges = self._quantities[name]
        others = {other: interval for other, interval in limits.items() if other != name}
        rows = _is_inside(others, self._quantities, len(values))
        bins = np.searchsorted(edges, values[rows], side="right")
        below = (
            np.r_[0, np.bincount(bins, weights, len(edges) + 1).cumsum()] for weights in (None, self._failed[rows])
        )
        scenarios, failures = (np.triu(counts[None, :] - counts[:, None]) for counts in below)
        gains = _gains(failures, scenarios, self._failed.sum(), len(self._failed))

        ends = np.r_[-np.inf, edges, np.inf]
        is_two_sided = np.isfinite(ends)[:, None] & np.isfinite(ends)[None, :]
        scores = gains - is_two_sided * _least_step(gains.max())
        low, high = np.unravel_index(scores.argmax(), scores.shape)
        return float(gains[low, high]), Bounds(float(ends[low]), float(ends[high]))


def _least_step(gain: float) -> float:
    return max(_LEAST_GAIN, _LEAST_GAIN_SHARE * gain)


def _gains(failures: np.ndarray, scenarios: np.ndarray, all_failures: int, all_scenarios: int) -> np.ndarray:
    """How much more likely the outcomes are with one rate inside and one outside. It is 0 unless more fail inside."""
    split = _log_likelihood(failures, scenarios) + _log_likelihood(all_failures - failures, all_scenarios - scenarios)
    gains = split - _log_likelihood(np.array(all_failures), np.array(all_scenarios))
    return np.where(failures * all_scenarios > all_failures * scenarios, gains, 0.0)


def _log_likelihood(failures: np.ndarray, scenarios: np.ndarray) -> np.ndarray:
    rate = failures / np.maximum(scenarios, 1)
    return scipy.special.xlogy(failures, rate) + scipy.special.xlogy(scenarios - failures, 1 - rate)
