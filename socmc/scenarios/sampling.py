"""Draws of the factors, as a function of the seed, the scenario's index and the factor alone.

A fit's factors are then mixed with each other, to give them its correlations.
"""

import math
import warnings
import zlib
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from socmc.scenarios.distributions import Distribution, Grid, correlate, extremes
from socmc.scenarios.factors import FACTORS, NOISE_FACTORS, Draw

Draws = Mapping[str, np.ndarray]
"""Each factor's value in many scenarios."""

SAMPLERS = ("random", "sobol")
MAX_SCENARIOS = 2**30
_SOBOL_DIMENSIONS = 96  # Fixed, because the scrambling depends on it.
_SOBOL_BATCH = 8192


def grid_size(uncertainty: Mapping[str, Distribution]) -> int:
    return math.prod(len(d.points) for d in uncertainty.values() if isinstance(d, Grid))


def drawn_at_random(uncertainty: Mapping[str, Distribution]) -> list[str]:
    """The factors whose value is a random draw."""
    ranges = {name: extremes(d, FACTORS[name]) for name, d in uncertainty.items() if not isinstance(d, Grid)}
    return [name for name, (low, high) in ranges.items() if low < high]


@dataclass(frozen=True, kw_only=True)
class Sampling:
    """Which scenarios a study has."""

    uncertainty: Mapping[str, Distribution]
    constants: Mapping[str, float]
    """The plain keys that a factor of the same name overrides."""
    seed: int
    method: str
    total: int
    """The number of scenarios, rounded up to a multiple of the grid's size."""
    has_random_steps: bool
    """Whether the steps of a duty are drawn too."""

    @property
    def is_random(self) -> bool:
        """Whether scenarios differ by chance, in their draws, noise or steps. If not, they only repeat the grid."""
        noises = (name for name in self.uncertainty if name in NOISE_FACTORS)
        has_noise = any(extremes(self.uncertainty[name], FACTORS[name])[1] > 0 for name in noises)
        return has_noise or bool(drawn_at_random(self.uncertainty)) or self.has_random_steps

    @property
    def draws_in_time(self) -> bool:
        """Whether a scenario's index matters beside its factors, through its noise or its own steps."""
        return any(name in NOISE_FACTORS for name in self.uncertainty) or self.has_random_steps

    def sets(self, name: str) -> bool:
        """Whether a factor or a plain key of this name is given."""
        return name in self.uncertainty or name in self.constants

    def with_constants(self, draw: Draw) -> Draw:
        return {**{name: float(value) for name, value in self.constants.items()}, **draw}

    def sampler(self) -> "Sampler":
        return Sampler(self.uncertainty, self.seed, self.method)


class Sampler:
    """Draws any range of scenarios. Grids cycle with the index, so every run of `grid_size` scenarios covers them."""

    def __init__(self, uncertainty: Mapping[str, Distribution], seed: int, method: str) -> None:
        self._uncertainty, self._seed, self._sobol = uncertainty, seed, None
        if method == "sobol":
            from scipy.stats import qmc  # Slow to import.

            self._sobol = qmc.Sobol(_SOBOL_DIMENSIONS, rng=seed)

    def draw(self, start: int, stop: int) -> dict[str, np.ndarray]:
        """Each factor's value in scenarios `start` to `stop - 1`."""
        index, values, shares = np.arange(start, stop), {}, {}
        uniforms = self._sobol_points(index) if self._sobol else None
        for name in sorted(self._uncertainty):
            distribution = self._uncertainty[name]
            if isinstance(distribution, Grid):
                index, position = np.divmod(index, len(distribution.points))
                values[name] = np.array(distribution.points, dtype=float)[position]
            else:
                shares[name] = uniforms[name] if uniforms else self._random_points(name, start, stop)
        shares = correlate(self._uncertainty, shares)
        for name, distribution in self._uncertainty.items():
            if not isinstance(distribution, Grid):
                values[name] = distribution.quantile(shares[name], FACTORS[name])
        return {name: values[name] for name in self._uncertainty}

    def _random_points(self, name: str, start: int, stop: int) -> np.ndarray:
        # Philox yields four numbers for each value of its counter.
        stream = np.random.Philox(key=[self._seed, zlib.crc32(name.encode())], counter=start // 4)
        bits = stream.random_raw(stop - start + start % 4)[start % 4 :]
        return ((bits >> 16) + 0.5) / 2**48

    def _sobol_points(self, index: np.ndarray) -> dict[str, np.ndarray]:
        # Every grid point gets the whole sequence: every n-th point of a Sobol sequence is not uniform.
        assert self._sobol
        row = index // grid_size(self._uncertainty)
        first, count = int(row[0]), int(row[-1] - row[0]) + 1
        if first < self._sobol.num_generated:
            self._sobol.reset()
        if first > self._sobol.num_generated:
            self._sobol.fast_forward(first - self._sobol.num_generated)
        dimensions = [list(FACTORS).index(name) for name in self._uncertainty]
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The balance properties")
            sizes = [min(_SOBOL_BATCH, count - done) for done in range(0, count, _SOBOL_BATCH)]
            points = np.concatenate([self._sobol.random(size)[:, dimensions] for size in sizes])
        return dict(zip(self._uncertainty, points[row - first].T + 0.5 / MAX_SCENARIOS))
