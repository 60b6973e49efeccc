"""Scores and gradients of candidate gains, through the engine's scan."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from socmc.array_types import Array, Columns, PyTree, Scalar
from socmc.engine.devices import in_precision
from socmc.engine.differentiable import ScanShape, tuning_totals
from socmc.engine.layout import DeviceStyle, on_devices, round_up, style_of
from socmc.scenarios.factors import Draw
from socmc.scenarios.noise import Noise, make_pool
from socmc.scenarios.sampling import Sampler
from socmc.study.plan import Plan, Situation
from socmc.tune.objective import PARTS, parts
from socmc.tune.space import Space
from socmc.tune.starts import Starts, stated

TUNING_BLOCK = 64
"""Scenarios that share a candidate's gains."""
_SWARM_BLOCKS, _STARTS_BLOCKS = 128, 16
"""The whole swarm on all its scenarios, which by default no other batch exceeds; and a gradient for every start."""
_WIDEST_BLOCKS = 4096
"""These fill a GPU."""
_GRADIENT_UNROLL, _WIDE_GRADIENT_UNROLL = 2, 4
"""A gradient's step is several times longer, and so would be its compilation. On a GPU, 4 saves a third of the
launches."""
_MOST_FORWARD_GAINS = 64
"""Forward mode's memory grows with the gains. At this number, a GPU's default search takes two million lanes."""
_LEAST_ROOM, _ROOM = 1.02, 1.25
"""A scan must be the first of these times as long as the longest run, since rounding can end a step a sample later. A
new scan is made the second times as long, to serve longer runs too."""


class ScenarioSet(NamedTuple):
    """The same range of indices in every situation."""

    first: int
    size: int
    draws: list[Columns]
    """Each situation's draws."""


class _NoiseSource(NamedTuple):
    pool: Array
    seed: Scalar


class _BlockRunner:
    """Runs `function(noise_source, *block)`, for arguments that have a row for each block.

    A CPU takes `narrow_blocks` in a call. GPUs take all the blocks at once, and at least `wide_blocks`. That is also
    the usual number of blocks, so cores beyond those that it keeps busy are not used.
    """

    def __init__(
        self,
        situation: Situation,
        function: Callable[..., PyTree],
        devices: Sequence[jax.Device],
        style: DeviceStyle,
        narrow_blocks: int,
        wide_blocks: int,
    ) -> None:
        self._precision = situation.precision
        self._style = style
        if not self._style.is_wide:
            devices = devices[: wide_blocks // narrow_blocks]
        self._devices = len(devices)
        seed = situation.sampling.seed
        self._source = _NoiseSource(make_pool(seed).astype(self._precision), np.uint32(seed))
        self._narrow_blocks = narrow_blocks
        self._wide_blocks = wide_blocks

        def blocks(rows: tuple[PyTree, ...], source: _NoiseSource) -> PyTree:
            def one_block(block: tuple[PyTree, ...]) -> PyTree:
                return function(source, *block)

            return jax.vmap(one_block)(rows) if self._style.is_wide else lax.map(one_block, rows)

        self.jitted = on_devices(blocks, devices, self._style, split=1, whole=1)

    def _width(self, rows: int) -> int:
        if not self._style.is_wide:
            return self._narrow_blocks * self._devices
        wanted = max(self._wide_blocks, 1 << (rows - 1).bit_length())  # Each width is compiled anew, so they are few.
        return round_up(min(wanted, _WIDEST_BLOCKS * self._devices), self._devices)

    def __call__(self, *arguments: PyTree) -> PyTree:
        rows = len(arguments[-1])
        width, pieces = self._width(rows), []

        def part(first: int, values: np.ndarray) -> np.ndarray:
            kept = values[np.minimum(np.arange(first, first + width), rows - 1)]
            return kept.astype(self._precision if kept.dtype.kind == "f" else np.uint32)

        with in_precision(self._precision):
            for first in range(0, rows, width):
                pieces.append(self.jitted(jax.tree.map(partial(part, first), arguments), self._source))
        return jax.tree.map(lambda *values: np.concatenate(values)[:rows].astype(float), *pieces)


class _SituationPrograms:
    """The score and the gradient in one situation. Scenarios with their own clock must be over within `ticks`."""

    def __init__(
        self, situation: Situation, space: Space, devices: Sequence[jax.Device], style: DeviceStyle, ticks: int = 0
    ) -> None:
        self.ticks = ticks
        self._situation = situation
        self._space = space
        self._style = style
        self.score = _BlockRunner(situation, self._score, devices, style, narrow_blocks=4, wide_blocks=_SWARM_BLOCKS)
        self.slope = _BlockRunner(situation, self._slope, devices, style, narrow_blocks=1, wide_blocks=_STARTS_BLOCKS)

    def _parts(
        self, source: _NoiseSource, theta: jax.Array, draw: Draw, first: Scalar, lane: Scalar, *, smooth: bool
    ) -> jax.Array:
        """The parts of the loss of the scenario `first + lane`."""
        estimator = self._space.traced(theta).smoothed() if smooth else self._space.traced(theta)
        is_wide = self._style.is_wide
        gradient_unroll = _WIDE_GRADIENT_UNROLL if is_wide else _GRADIENT_UNROLL
        shape = ScanShape(gradient_unroll if smooth else self._style.unroll, self.ticks, is_wide)
        noise = Noise(source.pool, source.seed, first, lane)
        totals = tuning_totals(self._situation, self._space.label, estimator, draw, noise, shape)
        return parts(totals, self._situation, smooth)

    def _score(self, source: _NoiseSource, theta: jax.Array, draws: Draw, first: Scalar) -> jax.Array:
        def of_lane(draw: Draw, lane: Scalar) -> jax.Array:
            return self._parts(source, theta, draw, first, lane, smooth=False)

        return jax.vmap(of_lane)(draws, jnp.arange(TUNING_BLOCK))

    def _slope(
        self, source: _NoiseSource, weights: jax.Array, thetas: jax.Array, draws: Draw, indices: jax.Array
    ) -> tuple[jax.Array, jax.Array]:
        """Every scenario has its own copy of the gains, so one that diverges spoils no other's gradient."""

        def loss(theta: jax.Array, draw: Draw, index: Scalar) -> jax.Array:
            return jnp.sum(self._parts(source, theta, draw, index, 0, smooth=True) * weights)

        if self._style.is_wide and len(self._space.names) <= _MOST_FORWARD_GAINS:
            with suppress(TypeError):  # A user's step with a `custom_vjp` has no forward mode.
                return _in_forward_mode(loss, thetas, draws, indices)
        return jax.vmap(jax.value_and_grad(loss))(thetas, draws, indices)


def _in_forward_mode(loss: Callable[..., jax.Array], thetas: jax.Array, *others: PyTree) -> tuple[jax.Array, jax.Array]:
    """Each row's loss and gradient, with a lane for every pair of a row and a gain.

    That repeats work, but nothing is stored for a pass backwards, and a step takes a GPU far fewer kernels.
    """
    rows, gains = thetas.shape

    def along(direction: jax.Array, theta: jax.Array, *its_others: PyTree) -> tuple[jax.Array, jax.Array]:
        return jax.jvp(lambda point: loss(point, *its_others), (theta,), (direction,))

    repeated = jax.tree.map(lambda values: jnp.repeat(values, gains, axis=0), (thetas, *others))
    losses, slopes = jax.vmap(along)(jnp.tile(jnp.eye(gains), (rows, 1)), *repeated)
    return losses[::gains], slopes.reshape(rows, gains)


class Scorer:
    """Scores one estimator in all of a plan's situations, whose scenarios are pooled."""

    _last_checked: ScenarioSet | None = None
    evaluations = 0
    """The scenarios that have been run so far, each counted once for every candidate."""
    gradient_evaluations = 0
    """Those of them that were differentiated."""

    def __init__(
        self,
        plan: Plan,
        space: Space,
        devices: Sequence[jax.Device],
        starts: Starts = stated,
        style: DeviceStyle | None = None,
    ) -> None:
        self.space = space
        self.names = [situation.name for situation in plan.situations]
        self._situations = plan.situations
        self._starts = starts
        self._devices = devices
        self._style = style or style_of(devices)
        self._programs = [_SituationPrograms(situation, space, devices, self._style) for situation in plan.situations]

    def size_of(self, count: int) -> int:
        """How many scenarios are run if so many are asked for. Every situation gets the same number of whole blocks."""
        return round_up(count, TUNING_BLOCK * len(self._situations))

    def scenarios(self, first: int, count: int, starts: Starts | None = None) -> ScenarioSet:
        """At least `count` scenarios from the index `first` on, which is a multiple of the block's size."""
        size = self.size_of(count) // len(self._situations)
        starts = starts or self._starts
        samplings = (situation.with_factors(starts(situation)).sampling for situation in self._situations)
        draws = [Sampler(each.uncertainty, each.seed, "random").draw(first, first + size) for each in samplings]
        return ScenarioSet(first, size, draws)

    def _programs_for(self, scenarios: ScenarioSet) -> list[_SituationPrograms]:
        """A gradient needs a scan of a fixed length. So one that is too short for these scenarios is made anew."""
        indices = scenarios.first + np.arange(scenarios.size)
        for j, (situation, draws) in enumerate(zip(self._situations, scenarios.draws)):
            if situation.timing.has_own_clock and scenarios is not self._last_checked:
                ticks = situation.dry_run.ticks(draws, indices)
                if _LEAST_ROOM * ticks > self._programs[j].ticks:
                    self._programs[j] = _SituationPrograms(
                        situation, self.space, self._devices, self._style, math.ceil(_ROOM * ticks)
                    )
        self._last_checked = scenarios
        return self._programs

    def parts(self, thetas: np.ndarray, scenarios: ScenarioSet) -> np.ndarray:
        """The parts of the loss of the estimator itself, indexed [candidate, scenario, part]."""
        self.evaluations += len(thetas) * scenarios.size * len(self._situations)
        return self._parts(thetas, scenarios)

    def _parts(self, thetas: np.ndarray, scenarios: ScenarioSet) -> np.ndarray:
        firsts, found = np.arange(scenarios.first, scenarios.first + scenarios.size, TUNING_BLOCK), []
        for programs, draws in zip(self._programs_for(scenarios), scenarios.draws):
            tiled = {name: np.tile(values, len(thetas)).reshape(-1, TUNING_BLOCK) for name, values in draws.items()}
            arguments = (thetas.repeat(len(firsts), axis=0), tiled, np.tile(firsts, len(thetas)))
            found.append(programs.score(*arguments).reshape(len(thetas), -1, len(PARTS)))
        return np.concatenate(found, axis=1)

    def gradients(
        self, thetas: np.ndarray, scenarios: ScenarioSet, picked: np.ndarray, weights: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The smooth surrogate's loss and gradient for each candidate, in its row of `picked` scenarios."""
        self.evaluations += picked.size
        self.gradient_evaluations += picked.size
        losses, gradients = np.zeros(picked.shape), np.zeros((*picked.shape, thetas.shape[1]))
        situation, place = np.divmod(picked, scenarios.size)
        for j, (programs, draws) in enumerate(zip(self._programs_for(scenarios), scenarios.draws)):
            if (mine := situation == j).any():
                count = int(mine.sum())
                rows = np.resize(np.arange(count), (-(-count // TUNING_BLOCK), TUNING_BLOCK))
                at, candidate = place[mine][rows], np.nonzero(mine)[0][rows]
                drawn = {name: values[at] for name, values in draws.items()}
                arguments = (np.tile(weights, (len(rows), 1)), thetas[candidate], drawn, scenarios.first + at)
                loss, gradient = programs.slope(*arguments)
                losses[mine], gradients[mine] = loss.ravel()[:count], gradient.reshape(rows.size, -1)[:count]
        return losses, gradients
