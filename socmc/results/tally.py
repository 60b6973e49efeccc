"""What is counted in some rows of results. Tallies of different rows add up to the tally of all those rows."""

import base64
import math
import zlib
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from socmc.array_types import JsonObject
from socmc.results.percentiles import Histogram


class Moments(NamedTuple):
    """Of some numbers. The sums are of the deviations from the mean, so a small spread is not lost in rounding."""

    size: int = 0
    mean: float = 0.0
    sum_of_squares: float = 0.0
    sum_of_cubes: float = 0.0

    @classmethod
    def of(cls, values: np.ndarray) -> "Moments":
        if not len(values):
            return cls()
        mean = float(values.mean(dtype=float))
        deviations = values.astype(float) - mean
        squares = deviations * deviations
        return cls(len(values), mean, float(squares.sum()), float((squares * deviations).sum()))

    def joined(self, other: "Moments") -> "Moments":
        size = self.size + other.size
        mean = self.mean + (other.mean - self.mean) * (other.size / max(size, 1))
        squares = cubes = 0.0
        for part in (self, other):
            shift = part.mean - mean
            squares += part.sum_of_squares + part.size * shift**2
            cubes += part.sum_of_cubes + 3 * shift * part.sum_of_squares + part.size * shift**3
        return Moments(size, mean, squares, cubes)


@dataclass
class Tally:
    """Each entry has a name, and each of the four kinds has its own way of adding up."""

    sums: Counter[str] = field(default_factory=Counter)
    peaks: dict[str, list[float]] = field(default_factory=dict)
    """The greatest value, followed by what else is known of its row. Of equal values, the first is kept."""
    histograms: dict[str, Histogram] = field(default_factory=dict)
    moments: dict[str, Moments] = field(default_factory=dict)

    def count(self, name: str, flags: np.ndarray) -> None:
        self.sums[name] += int(np.count_nonzero(flags))

    def note_peak(self, name: str, values: np.ndarray, *of_same_row: np.ndarray) -> None:
        row = values.argmax()
        self._keep_peak(name, [float(column[row]) for column in (values, *of_same_row)])

    def note_range(self, name: str, least: np.ndarray, most: np.ndarray) -> None:
        self._keep_peak(f"negative least {name}", [-float(least.min())])
        self._keep_peak(f"most {name}", [float(most.max())])

    def range_of(self, name: str) -> tuple[float, float]:
        return -self.peaks[f"negative least {name}"][0], self.peaks[f"most {name}"][0]

    def _keep_peak(self, name: str, peak: list[float]) -> None:
        if name not in self.peaks or peak[0] > self.peaks[name][0] or math.isnan(self.peaks[name][0]):
            self.peaks[name] = peak

    def add(self, later: "Tally") -> None:
        self.sums.update(later.sums)
        for name, peak in later.peaks.items():
            self._keep_peak(name, peak)
        for name, histogram in later.histograms.items():
            self.histograms[name] = self.histograms[name].joined(histogram) if name in self.histograms else histogram
        for name, moments in later.moments.items():
            self.moments[name] = self.moments.get(name, Moments()).joined(moments)

    def stored(self) -> JsonObject:
        histograms = {name: _as_text(np.array(each)) for name, each in self.histograms.items()}
        return {"sums": self.sums, "peaks": self.peaks, "histograms": histograms, "moments": self.moments}

    @classmethod
    def from_stored(cls, stored: JsonObject) -> "Tally":
        histograms = {name: Histogram(*_from_text(text)) for name, text in stored["histograms"].items()}
        moments = {name: Moments(*values) for name, values in stored["moments"].items()}
        return cls(Counter(stored["sums"]), stored["peaks"], histograms, moments)


def total(tallies: Iterable[Tally]) -> Tally:
    whole = Tally()
    for tally in tallies:
        whole.add(tally)
    return whole


def _as_text(two_rows: np.ndarray) -> str:
    return base64.b64encode(zlib.compress(two_rows.astype("<u4").tobytes(), 1)).decode()


def _from_text(text: str) -> np.ndarray:
    return np.frombuffer(zlib.decompress(base64.b64decode(text)), "<u4").astype(np.int64).reshape(2, -1)
