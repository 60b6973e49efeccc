"""Scores and gradients of candidate gains, through the engine's scan."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from socmc.engine.differentiable import tuning_totals
from socmc.engine.layout import round_up, spread, style_of
from socmc.scenarios.noise import Noise, make_pool
from socmc.scenarios.sampling import Sampler
from socmc.study import Study
from socmc.tune.objective import PARTS, parts
from socmc.tune.space import Space
from socmc.tune.starts import Starts, stated

BLOCK = 64
"""Scenarios that share a candidate's gains, and those that one gradient is taken from."""
_SWARM_BLOCKS, _STARTS_BLOCKS = 128, 16
"""The whole swarm on all its scenarios, which by default no other batch exceeds; and a gradient for every start."""
_WIDEST_BLOCKS = 4096
"""These fill a GPU."""
_GRADIENT_UNROLL = 2
"""A gradient's step is several times longer, and so would be its compilation."""
_LEAST_ROOM, _ROOM = 1.02, 1.25
"""Times the longest life. The first covers steps that rounding ends a sample later, and the second, longer lives."""


class Scenarios(NamedTuple):
    """The same range of indices in every study; each study's draws."""

    first: int
    size: int
    draws: list[dict[str, np.ndarray]]


class _Program:
    """`function((pool, seed), *block)`, for arguments that have a row per block.

    CPUs take `narrow_blocks` each in a call. GPUs take all at once, and at least `wide_blocks`.
    """

    def __init__(
        self, study: Study, function: Callable[..., Any], devices: Sequence[Any], narrow_blocks: int, wide_blocks: int
    ) -> None:
        self._precision, self._devices, self._style = study.precision, len(devices), style_of(devices)
        self._source = (make_pool(study.seed).astype(study.precision), np.uint32(study.seed))
        self._narrow_blocks, self._wide_blocks = narrow_blocks, wide_blocks

        def blocks(rows: Any, source: Any) -> Any:
            def one(block: Any) -> Any:
                return function(source, *block)

            return jax.vmap(one)(rows) if self._style.is_wide else lax.map(one, rows)

        self.jitted = spread(blocks, devices, self._style, split=1, whole=1)

    def _width(self, rows: int) -> int:
        if not self._style.is_wide:
            return self._narrow_blocks * self._devices
        wanted = max(self._wide_blocks, 1 << (rows - 1).bit_length())  # Each width is compiled anew, so they are few.
        return round_up(min(wanted, _WIDEST_BLOCKS * self._devices), self._devices)

    def __call__(self, *arguments: Any) -> Any:
        rows = len(arguments[-1])
        width, pieces = self._width(rows), []

        def part(first: int, values: np.ndarray) -> np.ndarray:
            kept = values[np.minimum(np.arange(first, first + width), rows - 1)]
            return kept.astype(self._precision if kept.dtype.kind == "f" else np.uint32)

        with jax.enable_x64(self._precision == "float64"):
            for first in range(0, rows, width):
                pieces.append(self.jitted(jax.tree.map(partial(part, first), arguments), self._source))
        return jax.tree.map(lambda *values: np.concatenate(values)[:rows].astype(float), *pieces)


class _Programs:
    """Of one study. If its scenarios keep their own pace, they must be over within so many `ticks`."""

    def __init__(self, study: Study, space: Space, devices: Sequence[Any], ticks: int = 0) -> None:
        self.ticks = ticks

        def one(source: Any, theta: jax.Array, draw: Any, first: Any, lane: Any, smooth: bool) -> jax.Array:
            estimator = space.traced(theta).smoothed() if smooth else space.traced(theta)
            unroll = _GRADIENT_UNROLL if smooth else style_of(devices).unroll
            pool, seed = source
            totals = tuning_totals(study, space.label, estimator, draw, Noise(pool, seed, first, lane), unroll, ticks)
            return parts(totals, study, smooth)

        def score(source: Any, theta: jax.Array, draws: Any, first: jax.Array) -> jax.Array:
            return jax.vmap(lambda draw, lane: one(source, theta, draw, first, lane, False))(draws, jnp.arange(BLOCK))

        def slope(source: Any, weights: jax.Array, thetas: jax.Array, draws: Any, indices: jax.Array) -> Any:
            # Every scenario has its own copy of the gains, so one that diverges spoils no other's gradient.
            def loss(theta: jax.Array, draw: Any, index: jax.Array) -> jax.Array:
                return jnp.sum(one(source, theta, draw, index, 0, True) * weights)

            return jax.vmap(jax.value_and_grad(loss))(thetas, draws, indices)

        self.score = _Program(study, score, devices, narrow_blocks=4, wide_blocks=_SWARM_BLOCKS)
        self.slope = _Program(study, slope, devices, narrow_blocks=1, wide_blocks=_STARTS_BLOCKS)


class Scorer:
    """For one estimator on several studies, whose scenarios are pooled."""

    _measured: Scenarios | None = None

    def __init__(self, studies: Sequence[Study], space: Space, devices: Sequence[Any], starts: Starts = stated) -> None:
        self.space, self._studies, self._starts = space, studies, starts
        self._devices, self._programs = devices, [_Programs(study, space, devices) for study in studies]

    def scenarios(self, first: int, count: int, starts: Starts | None = None) -> Scenarios:
        """At least `count`, from the index `first` on, which is a multiple of the block's size."""
        size = -(-count // (BLOCK * len(self._studies))) * BLOCK
        starts, studies = starts or self._starts, self._studies
        samplers = [Sampler({**study.uncertainty, **starts(study)}, study.seed, "random") for study in studies]
        return Scenarios(first, size, [sampler.draw(first, first + size) for sampler in samplers])

    def _programs_for(self, scenarios: Scenarios) -> list[_Programs]:
        """A gradient needs a scan of a fixed length, so one that is too short for these lives is made anew."""
        indices = scenarios.first + np.arange(scenarios.size)
        for j, (study, draws) in enumerate(zip(self._studies, scenarios.draws)):
            if study.is_paced and scenarios is not self._measured:
                ticks = study.pilot.lives(draws, indices)[1]
                if _LEAST_ROOM * ticks > self._programs[j].ticks:
                    self._programs[j] = _Programs(study, self.space, self._devices, math.ceil(_ROOM * ticks))
        self._measured = scenarios
        return self._programs

    def parts(self, thetas: np.ndarray, scenarios: Scenarios) -> np.ndarray:
        """The real estimator's, indexed [candidate, scenario, part]."""
        firsts, found = np.arange(scenarios.first, scenarios.first + scenarios.size, BLOCK), []
        for programs, draws in zip(self._programs_for(scenarios), scenarios.draws):
            tiled = {name: np.tile(values, len(thetas)).reshape(-1, BLOCK) for name, values in draws.items()}
            arguments = (thetas.repeat(len(firsts), axis=0), tiled, np.tile(firsts, len(thetas)))
            found.append(programs.score(*arguments).reshape(len(thetas), -1, len(PARTS)))
        return np.concatenate(found, axis=1)

    def gradients(
        self, thetas: np.ndarray, scenarios: Scenarios, picked: np.ndarray, weights: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The smooth surrogate's loss and gradient for each candidate, in its row of `picked` scenarios."""
        losses, gradients = np.zeros(picked.shape), np.zeros((*picked.shape, thetas.shape[1]))
        study, place = np.divmod(picked, scenarios.size)
        for j, (programs, draws) in enumerate(zip(self._programs_for(scenarios), scenarios.draws)):
            if (mine := study == j).any():
                count = int(mine.sum())
                rows = np.resize(np.arange(count), (-(-count // BLOCK), BLOCK))
                at, candidate = place[mine][rows], np.nonzero(mine)[0][rows]
                drawn = {name: values[at] for name, values in draws.items()}
                arguments = (np.tile(weights, (len(rows), 1)), thetas[candidate], drawn, scenarios.first + at)
                loss, gradient = programs.slope(*arguments)
                losses[mine], gradients[mine] = loss.ravel()[:count], gradient.reshape(rows.size, -1)[:count]
        return losses, gradients
