"""Running one compiled program for any scenarios, in calls that are short and take a fixed amount of memory."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any

import jax
import numpy as np

from socmc.engine.devices import Engine, wide_chunk
from socmc.engine.layout import BLOCK, Layout, Style, sharding
from socmc.engine.metrics import Totals
from socmc.engine.numbers import numbers_of
from socmc.engine.program import Blocks, Held, Order, Program
from socmc.engine.stages import Guarding
from socmc.engine.timeline import Timeline, timeline
from socmc.engine.world import Instant
from socmc.estimators.base import Estimate
from socmc.scenarios.sampling import Draws
from socmc.study import Study

_NARROW_CHUNK = 1 << 16
_SEGMENTS = 16
"""In one call: an hour at a sample a second."""
_MOST_BLOCKS, _HELD_NUMBERS = 64, 1 << 20
"""For each CPU in one call. Larger states are slower to step too, so the second limit keeps a call to seconds."""


class Compiled:
    """For the JAX estimators with these labels. `total` is the most scenarios asked for at once."""

    def __init__(
        self, study: Study, labels: Sequence[str], engine: Engine, total: int, style: Style, guarding: Guarding
    ) -> None:
        self.study, self.labels, devices = study, labels, engine.chosen_devices()
        self._times, self._numbers = timeline(study, style.unroll), numbers_of(study)
        with self._precision():
            self._program = Program(study, self.labels, self._numbers, style, guarding)
        held = max(self._program.held_numbers, 1)
        state_bytes = held * np.dtype(study.precision).itemsize
        chunk = engine.chunk or (wide_chunk(devices, total, state_bytes) if style.is_wide else _NARROW_CHUNK)
        self.chunk = min(chunk, total)
        blocks = int(np.clip(_HELD_NUMBERS // (held * BLOCK), 1, _MOST_BLOCKS))
        self.layout = Layout.of(devices, style, self.chunk, blocks)
        self._jitted = self._program.jitted(self.layout)
        self._held: Held | None = None

    def _precision(self) -> Any:
        return jax.enable_x64(self.study.precision == "float64")

    def traced(self) -> Any:
        """The program, to lower or compile without running it."""
        blocks = self._blocks({}, np.zeros((0, self.layout.lanes), int), np.zeros((0, self.layout.lanes)))
        held = self._program.held_shapes(self.layout, self._times)
        with self._precision():
            return self._jitted.trace(held, blocks, self._numbers, self._order(self.labels, 0, 1, records=False))

    def totals(
        self, labels: Sequence[str], indices: np.ndarray, draws: Draws, heard: Callable[[float], None]
    ) -> dict[str, Totals]:
        placing, rows = self.layout.place(indices), self.layout.rows
        groups = [slice(first, first + rows) for first in range(0, len(placing.sources), rows)]
        calls, done = len(groups) * -(-len(self._times.numbers) // _SEGMENTS), 0
        heard(0.0)
        tallies: dict[str, list[np.ndarray]] = {label: [] for label in labels}
        for group in groups:
            blocks = self._blocks(draws, placing.sources[group], placing.indices[group])
            for held in self._calls(blocks, labels, records=False):
                tracked, done = dict(zip(self.labels, held.tracked)), done + 1
                heard(done / calls)
            for label in labels:
                tallies[label].append(np.asarray(tracked[label].tally)[self._rows(blocks.count.sum())])
        stages = dict(zip(self.labels, self._program.estimators))
        return {label: stages[label].totals(np.concatenate(tallies[label]), placing.slots) for label in labels}

    def segments(self, label: str, first: int, draws: Draws) -> Iterator[tuple[Instant, Estimate]]:
        placing = self.layout.place(np.arange(first, first + BLOCK))
        leaves, structure = jax.tree.flatten(self._program.estimators[self.labels.index(label)].estimate)
        _, turns, unroll = self._times.numbers.shape

        def on_first_device(table: jax.Array) -> np.ndarray:
            samples = np.array(table.addressable_data(0)).reshape(turns * unroll, -1)
            return np.broadcast_to(samples, (len(samples), BLOCK))

        for held in self._calls(self._blocks(draws, placing.sources, placing.indices), [label], records=True):
            estimate = jax.tree.unflatten(structure, held.estimates[: len(leaves)])
            yield jax.tree.map(on_first_device, (held.stream, estimate))

    def release(self) -> None:
        """Free the devices' memory."""
        self._held = None

    def _rows(self, blocks: int) -> np.ndarray:
        """Where so many blocks go, for the devices to have equal work."""
        turn, device = np.divmod(np.arange(blocks), len(self.layout.devices))
        return device * self.layout.blocks + turn

    def _blocks(self, draws: Draws, sources: np.ndarray, indices: np.ndarray) -> Blocks:
        layout, rows, names = self.layout, self._rows(len(sources)), list(self.study.uncertainty)
        blocks = Blocks(
            draws=np.zeros((layout.rows, len(names), layout.lanes), self.study.precision),
            indices=np.zeros((layout.rows, layout.lanes), np.uint32),
            count=np.bincount(rows // layout.blocks, minlength=len(layout.devices)).astype(np.int32),
        )
        blocks.indices[rows] = indices
        for name, values in draws.items():
            blocks.draws[rows, names.index(name)] = values[sources]
        return blocks

    def _order(self, labels: Sequence[str], first: int, count: int, *, records: bool) -> Order:
        left = len(self._times.numbers) - first
        segments = first + np.minimum(np.arange(_SEGMENTS), left - 1)
        times = Timeline(*(values[segments] for values in self._times))
        active = np.array([label in labels for label in self.labels], np.int32)
        return Order(times, np.int32(min(count, left)), active, np.int32(records))

    @cached_property
    def _numbers_on_devices(self) -> Any:
        return jax.device_put(self._numbers, sharding(self.layout.devices, split=False))

    def _take_held(self) -> Held:
        """The last call's arrays, to be used again; or new ones."""
        held, self._held = self._held, None
        if held is None:
            shapes = self._program.held_shapes(self.layout, self._times)
            zeros = jax.tree.map(lambda shape: np.zeros(shape.shape, shape.dtype), shapes)
            return jax.device_put(zeros, sharding(self.layout.devices, split=True))
        return held

    def _calls(self, blocks: Blocks, labels: Sequence[str], *, records: bool) -> Iterator[Held]:
        """The state after each call, which the next one uses up. A call that records takes one segment."""
        stride = 1 if records else _SEGMENTS
        with self._precision():
            blocks = jax.device_put(blocks, sharding(self.layout.devices, split=True))
        for first in range(0, len(self._times.numbers), stride):
            order = self._order(labels, first, stride, records=records)
            with self._precision():
                held = self._jitted(self._take_held(), blocks, self._numbers_on_devices, order)
            self._held = jax.block_until_ready(held)  # Unlike the wait in the next launch, this lets signals through.
            yield held
