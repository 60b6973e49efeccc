"""Draws of the factors, as a function of the seed, the scenario's index and the factor alone.

A fit's factors are then mixed with each other, to give them its correlations.
"""

import math
import warnings
import zlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from socmc.array_types import Columns
from socmc.scenarios.distributions import Distribution, Grid, UniformWithEnds, correlate, extremes
from socmc.scenarios.factors import FACTORS, NOISE_FACTORS, Draw

Draws = Mapping[str, np.ndarray]
"""Each factor's value in many scenarios."""

SAMPLERS = ("random", "sobol")
MAX_SCENARIOS = 2**30
_SOBOL_DIMENSIONS = 96  # Fixed, because the scrambling depends on it.
_SOBOL_BATCH = 8192
SITUATION = "situation"
"""In a study of several situations, the draws have each scenario's under this name, as its index."""
_SITUATION_RUN = 128
"""The situations take turns, for so many scenarios each. A block of the engine then has one situation, and ends with
it; and every shard gets a like share of the long ones."""
_CORNER_FACTORS = ("temperature_c", "initial_soc", "soh")
_CORNERS = 2 ** len(_CORNER_FACTORS)
_CORNER_GUESSES = 3
"""Each corner is run from the lowest guess, from the highest, and from the right one."""


def grid_size(uncertainty: Mapping[str, Distribution]) -> int:
    return math.prod(len(d.points) for d in uncertainty.values() if isinstance(d, Grid))


def whole_runs(scenarios: int) -> int:
    """The number of scenarios that each of several situations gets, if so many are asked for."""
    return scenarios if scenarios < _SITUATION_RUN else -(-scenarios // _SITUATION_RUN) * _SITUATION_RUN


def drawn_at_random(uncertainty: Mapping[str, Distribution]) -> list[str]:
    """The factors whose value is a random draw."""
    ranges = {name: extremes(d, FACTORS[name]) for name, d in uncertainty.items() if not isinstance(d, Grid)}
    return [name for name, (low, high) in ranges.items() if low < high]


def _has_chance(uncertainty: Mapping[str, Distribution]) -> bool:
    noises = (name for name in uncertainty if name in NOISE_FACTORS)
    has_noise = any(extremes(uncertainty[name], FACTORS[name])[1] > 0 for name in noises)
    return has_noise or bool(drawn_at_random(uncertainty))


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
    situations: Mapping[str, Mapping[str, Distribution]] = field(default_factory=dict)
    """In a study of several situations: the factors that each has of its own, by its name."""
    made_possible: Callable[[Draws], Columns] = dict
    """Changes the draws that no real cell could start from."""
    fixed: Mapping[str, float] = field(default_factory=dict)
    """Values that take the place of the drawn ones."""

    @property
    def drawn(self) -> tuple[str, ...]:
        """The names of all that a sampler draws."""
        if not self.situations:
            return tuple(self.uncertainty)
        own = (name for factors in self.situations.values() for name in factors)
        return (*dict.fromkeys([*self.uncertainty, *own]), SITUATION)

    def of_situation(self, name: str) -> dict[str, Distribution]:
        return {**self.uncertainty, **self.situations[name]}

    def indices_in(self, situation: int, places: np.ndarray) -> np.ndarray:
        """The index of each scenario that is at one of these places in the situation with this index."""
        turn, within = np.divmod(places, self._run)
        return (turn * len(self.situations) + situation) * self._run + within

    def situations_and_places(self, indices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The inverse of `indices_in`."""
        run, within = np.divmod(indices, self._run)
        turn, situation = np.divmod(run, len(self.situations))
        return situation, turn * self._run + within

    @property
    def _run(self) -> int:
        return min(self.total // len(self.situations), _SITUATION_RUN)

    @property
    def is_random(self) -> bool:
        """Whether scenarios differ by chance, in their draws, noise or steps. If not, they only repeat the grid."""
        return self.has_random_steps or any(map(_has_chance, (self.uncertainty, *self.situations.values())))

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
        return (
            _SituationSampler(self)
            if self.situations
            else Sampler(self.uncertainty, self.seed, self.method, self.fixed)
        )


class Sampler:
    """Draws any range of scenarios. Grids cycle with the index, so every run of `grid_size` scenarios covers them."""

    def __init__(
        self, uncertainty: Mapping[str, Distribution], seed: int, method: str, fixed: Draw | None = None
    ) -> None:
        """`fixed` has values that take the place of the drawn ones."""
        self._uncertainty, self._seed, self._sobol = uncertainty, seed, None
        self._fixed = fixed or {}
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
        return {name: values[name] for name in self._uncertainty} | self._fixed_values(stop - start)

    def _fixed_values(self, count: int) -> Columns:
        return {name: np.full(count, value) for name, value in self._fixed.items()}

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


class _SituationSampler(Sampler):
    """Draws the scenarios of several situations.

    The first in each are the corners of the factors that are `UniformWithEnds`, under the heaviest load. If the guess
    is such a factor, every other scenario after those has the right guess.
    """

    def __init__(self, sampling: Sampling) -> None:
        super().__init__(sampling.uncertainty, sampling.seed, sampling.method, sampling.fixed)
        self._sampling = sampling
        self._own = [Sampler(factors, sampling.seed, "random") for factors in sampling.situations.values()]

    def draw(self, start: int, stop: int) -> dict[str, np.ndarray]:
        sampling = self._sampling
        situation, place = sampling.situations_and_places(np.arange(start, stop))
        draws = {name: np.full(stop - start, math.nan) for name in sampling.drawn} | super().draw(start, stop)
        draws[SITUATION] = situation.astype(float)
        for index, name in enumerate(sampling.situations):
            rows = situation == index
            for factor, values in self._own[index].draw(start, stop).items():
                draws[factor][rows] = values[rows]
            _set_corners(draws, sampling.of_situation(name), rows, place)
        if isinstance(sampling.uncertainty.get("initial_guess"), UniformWithEnds):
            is_right = np.where(place < _CORNER_GUESSES * _CORNERS, place >= 2 * _CORNERS, place % 2 == 1)
            true_soc = draws.get("initial_soc", sampling.constants["initial_soc"])
            draws["initial_guess"] = np.where(is_right, true_soc, draws["initial_guess"])
        fixed = self._fixed_values(stop - start)
        return sampling.made_possible(draws | fixed) | fixed


def _set_corners(draws: Columns, factors: Mapping[str, Distribution], rows: np.ndarray, place: np.ndarray) -> None:
    """Edit `draws` in place, in those of these `rows` that are the first of their situation."""
    rows = rows & (place < _CORNER_GUESSES * _CORNERS)
    is_high = {name: place[rows] >> bit & 1 for bit, name in enumerate((*_CORNER_FACTORS, "initial_guess"))}
    for name, at_high_end in (is_high | {"load_scale": np.ones(1)}).items():
        if isinstance(distribution := factors.get(name), UniformWithEnds):
            draws[name][rows] = np.where(at_high_end, distribution.high, distribution.low)
