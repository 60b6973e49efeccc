"""Percentiles of sizes, which may be infinite. They are NumPy's default ones, but never NaN."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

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
    return values.astype(np.float32, copy=False).view(np.uint32) >> 16


class Histogram(NamedTuple):
    """It has only the bins that hold a value, in rising order."""

    bins: np.ndarray
    counts: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray) -> "Histogram":
        bins = _bins(values)
        first = bins.min(initial=_BINS)
        is_one_bin = first == bins.max(initial=0)  # Many columns are null throughout, and counting those is slow.
        counts = np.array([len(bins)]) if is_one_bin else np.bincount(bins - first)
        filled = np.flatnonzero(counts)
        return cls(first + filled, counts[filled])

    def joined(self, other: "Histogram") -> "Histogram":
        bins = np.union1d(self.bins, other.bins)
        counts = np.zeros(len(bins), np.int64)
        for part in (self, other):
            counts[np.searchsorted(bins, part.bins)] += part.counts
        return Histogram(bins, counts)


class SecondLook:
    """Exact percentiles in bounded memory. The histogram says in which few bins they lie.

    Call `keep` with every piece of the values that the histogram counts, and then ask for the `quantiles`.
    """

    def __init__(self, histogram: Histogram, levels: Sequence[float]) -> None:
        self._levels = levels
        self._bins = histogram.bins
        self._ends = histogram.counts.cumsum()
        positions = np.array(levels) * (self._ends[-1] - 1)
        self._is_wanted = np.zeros(_BINS, bool)
        self._is_wanted[self._bins[self._place_of(np.r_[np.floor(positions), np.ceil(positions)])]] = True
        self._distinct: list[np.ndarray] = []
        self._repeats: list[np.ndarray] = []

    def _place_of(self, ranks: np.ndarray | int) -> np.ndarray:
        return np.searchsorted(self._ends, ranks, side="right")

    def keep(self, values: np.ndarray) -> None:
        distinct, repeats = np.unique(values[self._is_wanted.take(_bins(values))], return_counts=True)
        self._distinct.append(distinct)
        self._repeats.append(repeats)
        if sum(map(len, self._distinct[1:])) > len(self._distinct[0]):
            self._join_kept()

    def _join_kept(self) -> None:
        """A bin has only 65,536 different values in float32, so this bounds the memory."""
        distinct, places = np.unique(np.concatenate(self._distinct), return_inverse=True)
        self._distinct, self._repeats = [distinct], [np.bincount(places, np.concatenate(self._repeats))]

    def quantiles(self) -> list[float]:
        self._join_kept()
        (values,), (repeats,) = self._distinct, self._repeats

        def ranked(rank: int) -> float:
            place = int(self._place_of(rank))
            inside = _bins(values) == self._bins[place]
            rank_inside = rank - (self._ends[place - 1] if place else 0)
            return values[inside][np.searchsorted(repeats[inside].cumsum(), rank_inside, side="right")]

        return [_between(int(self._ends[-1]), level, ranked) for level in self._levels]
