"""Scores and gradients of candidate gains, through the engine's scan."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from socmc.engine.blocks import BLOCK, over_blocks
from socmc.engine.scan import Scenario, deadline_sample
from socmc.scenarios.noise import Noise, make_pool
from socmc.scenarios.sampling import Sampler
from socmc.study import Study
from socmc.tune.objective import PARTS, parts
from socmc.tune.space import Space
from socmc.tune.starts import Starts, stated

_BLOCKS_PER_DEVICE = 4


class Scenarios(NamedTuple):
    """The same range of indices in every study; each study's draws."""

    first: int
    size: int
    draws: list[dict[str, np.ndarray]]


class _Programs:
    """Of one study. Each is compiled for one shape, and called as often as the work needs."""

    def __init__(self, study: Study, space: Space, devices: Sequence[Any]) -> None:
        self.study, self._devices = study, len(devices)
        self._pool = make_pool(study.seed).astype(study.precision)

        def one(pool: jax.Array, theta: jax.Array, draw: Any, first: Any, lane: Any, smooth: bool) -> jax.Array:
            estimator = space.traced(theta)
            scenario = Scenario(
                study, estimator.smoothed() if smooth else estimator, draw, Noise(pool, study.seed, first, lane)
            )
            return parts(scenario.totals(for_tuning=True), deadline_sample(study), study.band, smooth)

        def score(pool: jax.Array, theta: jax.Array, draws: Any, first: jax.Array) -> jax.Array:
            return jax.vmap(lambda draw, lane: one(pool, theta, draw, first, lane, False))(draws, jnp.arange(BLOCK))

        def slope(pool: jax.Array, weights: jax.Array, thetas: jax.Array, draws: Any, indices: jax.Array) -> Any:
            # Every scenario has its own copy of the gains, so one that diverges spoils no other's gradient.
            loss = jax.value_and_grad(lambda theta, draw, index: one(pool, theta, draw, index, 0, True) @ weights)
            return jax.vmap(loss)(thetas, draws, indices)

        self.score, self.slope = over_blocks(score, devices), over_blocks(slope, devices)

    def call(self, program: Any, blocks_per_device: int, *arguments: Any) -> Any:
        """The arguments have a row per block."""
        rows, width = len(arguments[-1]), blocks_per_device * self._devices

        def part(values: np.ndarray, first: int) -> np.ndarray:
            kept = values[np.minimum(np.arange(first, first + width), rows - 1)]
            return kept.astype(self.study.precision if kept.dtype.kind == "f" else np.uint32)

        with jax.enable_x64(self.study.precision == "float64"):
            pieces = [
                program(self._pool, *jax.tree.map(lambda values, first=first: part(values, first), arguments))
                for first in range(0, rows, width)
            ]
        return jax.tree.map(lambda *values: np.concatenate(values)[:rows].astype(float), *pieces)


class Scorer:
    """For one estimator on several studies, whose scenarios are pooled."""

    def __init__(self, studies: Sequence[Study], space: Space, devices: Sequence[Any], starts: Starts = stated) -> None:
        self.space, self._starts = space, starts
        self._programs = [_Programs(study, space, devices) for study in studies]

    def scenarios(self, first: int, count: int, starts: Starts | None = None) -> Scenarios:
        """At least `count`, from the index `first` on, which is a multiple of the block's size."""
        size = -(-count // (BLOCK * len(self._programs))) * BLOCK
        starts, studies = starts or self._starts, [programs.study for programs in self._programs]
        samplers = [Sampler({**study.uncertainty, **starts(study)}, study.seed, "random") for study in studies]
        return Scenarios(first, size, [sampler.draw(first, first + size) for sampler in samplers])

    def parts(self, thetas: np.ndarray, scenarios: Scenarios) -> np.ndarray:
        """The real estimator's, indexed [candidate, scenario, part]."""
        firsts, found = np.arange(scenarios.first, scenarios.first + scenarios.size, BLOCK), []
        for programs, draws in zip(self._programs, scenarios.draws):
            tiled = {name: np.tile(values, len(thetas)).reshape(-1, BLOCK) for name, values in draws.items()}
            arguments = (thetas.repeat(len(firsts), axis=0), tiled, np.tile(firsts, len(thetas)))
            found.append(
                programs.call(programs.score, _BLOCKS_PER_DEVICE, *arguments).reshape(len(thetas), -1, len(PARTS))
            )
        return np.concatenate(found, axis=1)

    def gradients(
        self, thetas: np.ndarray, scenarios: Scenarios, picked: np.ndarray, weights: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The smooth surrogate's loss and gradient for each candidate, in its row of `picked` scenarios."""
        losses, gradients = np.zeros(picked.shape), np.zeros((*picked.shape, thetas.shape[1]))
        study, place = np.divmod(picked, scenarios.size)
        for j, (programs, draws) in enumerate(zip(self._programs, scenarios.draws)):
            if (mine := study == j).any():
                count = int(mine.sum())
                rows = np.resize(np.arange(count), (-(-count // BLOCK), BLOCK))
                at, candidate = place[mine][rows], np.nonzero(mine)[0][rows]
                drawn = {name: values[at] for name, values in draws.items()}
                arguments = (np.tile(weights, (len(rows), 1)), thetas[candidate], drawn, scenarios.first + at)
                loss, gradient = programs.call(programs.slope, 1, *arguments)
                losses[mine], gradients[mine] = loss.ravel()[:count], gradient.reshape(rows.size, -1)[:count]
        return losses, gradients
