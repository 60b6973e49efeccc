"""Percentiles of values that are not negative and may be infinite. They are NumPy's default ones, but never NaN."""

import math
from collections.abc import Callable, Sequence

import numpy as np

_BINS = 1 << 15


def _between(count: int, level: float, ranked: Callable[[int], float]) -> float:
    position = level * (count - 1)
    low, high = float(ranked(math.floor(position))), float(ranked(math.ceil(position)))
    return high if math.isinf(high) else low + (high - low) * (position % 1)


def quantiles(values: np.ndarray, levels: Sequence[float]) -> list[float]:
    """The quantiles of values that are in memory, which are sorted in place."""
    values.sort()
    return [_between(len(values), level, values.__getitem__) for level in levels]


def _bins(values: np.ndarray) -> np.ndarray:
    """The leading bits of a float rise with its size."""
    return abs(values).astype(np.float32).view(np.uint32) >> 16


class TwoPasses:
    """Exact percentiles in bounded memory: `count` every piece, then `keep` every piece, then ask."""

    def __init__(self, levels: Sequence[float]) -> None:
        self._levels, self._counts = levels, np.zeros(_BINS, np.int64)
        self._values: np.ndarray = np.empty(0)
        self._repeats: np.ndarray = np.empty(0)

    def count(self, values: np.ndarray) -> None:
        self._counts += np.bincount(_bins(values), minlength=_BINS)

    def _bin_of(self, ranks: np.ndarray | int) -> np.ndarray:
        return np.searchsorted(self._counts.cumsum(), ranks, side="right")

    def keep(self, values: np.ndarray) -> None:
        """Note the distinct values in the few bins that hold a percentile."""
        positions = np.array(self._levels) * (self._counts.sum() - 1)
        wanted = np.zeros(_BINS, bool)
        wanted[self._bin_of(np.r_[np.floor(positions), np.ceil(positions)])] = True
        kept = values[wanted[_bins(values)]]
        self._values, places = np.unique(np.r_[self._values, kept], return_inverse=True)
        self._repeats = np.bincount(places, np.r_[self._repeats, np.ones(len(kept))])

    def quantiles(self) -> list[float]:
        def ranked(rank: int) -> float:
            home = int(self._bin_of(rank))
            inside = _bins(self._values) == home
            place = np.searchsorted(self._repeats[inside].cumsum(), rank - self._counts[:home].sum(), side="right")
            return self._values[inside][place]

        return [_between(int(self._counts.sum()), level, ranked) for level in self._levels]
