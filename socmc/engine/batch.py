"""Running the scan for many scenarios: in blocks that fit the cache, spread over the devices."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from socmc.engine import metrics
from socmc.engine.blocks import BLOCK, over_blocks
from socmc.engine.devices import Engine, scenarios_that_fit
from socmc.engine.scan import Moment, Scenario, deadline_sample
from socmc.scenarios.factors import Draw
from socmc.scenarios.noise import POOL, Noise, make_pool
from socmc.scenarios.sampling import Sampler
from socmc.study import Study

_OTHER_NUMBERS = 200
"""More than a scenario holds beside its estimator's state: draws, the true cell, sensors and metrics."""
_TRACE_SAMPLES = 1 << 22
"""The most samples, over all scenarios, that are traced at once."""


def _round_up(count: int, multiple: int) -> int:
    return -(-count // multiple) * multiple


class Batch:
    """A study's compiled programs: one per estimator, whatever the number of chunks."""

    def __init__(self, study: Study, engine: Engine, total: int) -> None:
        self.study, self.devices = study, engine.chosen_devices()
        self.sampler = Sampler(study.uncertainty, study.seed, study.sampler)
        on_cpu, count = self.devices[0].platform == "cpu", len(self.devices)
        self.chunk = min(engine.chunk or (POOL if on_cpu else count * self._per_gpu()), total)
        # A GPU wants wide blocks. Any block's size divides the noise pool's, and it starts on a multiple of its size.
        self._block = BLOCK if on_cpu else min(POOL, 1 << (max(self.chunk // count, 1).bit_length() - 1))
        self._width = _round_up(self.chunk + self._block - 1, self._block * count)
        self._pool = make_pool(study.seed).astype(study.precision)
        self.programs = {label: self._program(label) for label in study.designed}

    def _per_gpu(self) -> int:
        model = self.study.estimator_model
        states = (jax.eval_shape(partial(e.init, model), 0.5) for e in self.study.designed.values())
        numbers = max(sum(leaf.size for leaf in jax.tree.leaves(state)) for state in states) + _OTHER_NUMBERS
        # Two launches are under way at once, and each holds its carry twice.
        fits = scenarios_that_fit(self.devices[0], 4 * numbers * np.dtype(self.study.precision).itemsize)
        return min(fits or POOL, POOL)

    def _scenario(self, label: str, pool: jax.Array, draw: dict[str, Any], first: Any, lane: Any) -> Scenario:
        return Scenario(self.study, self.study.designed[label], draw, Noise(pool, self.study.seed, first, lane))

    def _program(self, label: str) -> Any:
        def block(pool: jax.Array, draws: dict[str, jax.Array], first: jax.Array) -> metrics.Totals:
            one = jax.vmap(lambda draw, lane: self._scenario(label, pool, draw, first, lane).totals())
            return one(draws, jnp.arange(self._block))

        return over_blocks(block, self.devices)

    def _precision(self) -> Any:
        return jax.enable_x64(self.study.precision == "float64")

    def arguments(self, start: int, draws: dict[str, np.ndarray]) -> tuple[Any, ...]:
        """The programs' arguments for the scenarios from `start` on, padded to the one shape that is compiled."""
        skip = start % self._block
        padded = {
            name: np.pad(v.astype(self.study.precision), (skip, self._width - skip - len(v)), mode="edge")
            for name, v in draws.items()
        }
        firsts = np.arange(start - skip, start - skip + self._width, self._block, dtype=np.uint32)
        return self._pool, {name: v.reshape(-1, self._block) for name, v in padded.items()}, firsts

    def launch(self, label: str, start: int, stop: int, arguments: Any) -> Callable[[], dict[str, np.ndarray]]:
        """Start computing. The function returned waits, and gives the result columns."""
        with self._precision():
            totals = self.programs[label](*arguments)
        rows = slice(start % self._block, start % self._block + stop - start)

        def collect() -> dict[str, np.ndarray]:
            kept = jax.tree.map(lambda values: np.asarray(values).ravel()[rows], totals)
            return metrics.columns(kept, self.study.period_s, deadline_sample(self.study))

        return collect

    def traces(self, label: str, scenarios: Sequence[int], draws: Sequence[Draw] | None = None) -> Iterator[Moment]:
        """Each scenario's whole history, as NumPy arrays. `draws` replaces their factors, but not their noise."""
        program = jax.jit(
            jax.vmap(lambda draw, index: self._scenario(label, jnp.asarray(self._pool), draw, index, 0).trace())
        )
        size = max(1, min(len(scenarios), _TRACE_SAMPLES // self.study.samples))
        for done in range(0, len(scenarios), size):
            group = list(scenarios[done : done + size])
            rows = draws[done : done + size] if draws else [self.sampler.draw(index, index + 1) for index in group]
            drawn = {name: np.resize([row[name] for row in rows], size) for name in self.study.uncertainty}
            with self._precision(), jax.default_device(self.devices[0]):
                moments = jax.device_get(program(drawn, np.resize(group, size).astype(np.uint32)))
            for j in range(len(group)):
                kept = slice(int(np.count_nonzero(moments.live[j])))
                yield jax.tree.map(lambda values, j=j, kept=kept: values[j, kept], moments)
