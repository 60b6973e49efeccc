"""Running one compiled program for any scenarios, in calls that are short and take a fixed amount of memory."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial
from typing import Any

import jax
import numpy as np

from socmc.engine.arguments import numbers_of
from socmc.engine.blocks.program import Blocks, Held, Order, Program
from socmc.engine.blocks.stages import Guarding
from socmc.engine.devices import Engine, wide_chunk
from socmc.engine.layout import BLOCK, Layout, Style, sharding
from socmc.engine.timeline import Segments
from socmc.estimators.base import Estimate
from socmc.metrics.totals import Totals
from socmc.scenarios.sampling import Draws
from socmc.sensors.signals import Stream
from socmc.study import Study

_NARROW_CHUNK = 1 << 16
_MOST_BLOCKS, _HELD_NUMBERS = 64, 1 << 20
"""For each CPU in one call. Larger states are slower to step too, so the second limit keeps a call to seconds."""


class Compiled:
    """For the JAX estimators with these labels. `total` is the most scenarios asked for at once."""

    def __init__(
        self, study: Study, labels: Sequence[str], engine: Engine, total: int, style: Style, guarding: Guarding
    ) -> None:
        self.study, self.labels, devices = study, labels, engine.chosen_devices()
        self._segments, self._numbers = Segments(study, style.unroll), numbers_of(study)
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
        held = self._program.held_shapes(self.layout, self._segments)
        with self._precision():
            return self._jitted.trace(held, blocks, self._numbers, self._order(self.labels, 0, records=False))

    def totals(
        self, labels: Sequence[str], indices: np.ndarray, draws: Draws, heard: Callable[[float], None]
    ) -> dict[str, Totals]:
        placing, rows = self.layout.place(indices), self.layout.rows
        groups = [slice(first, first + rows) for first in range(0, len(placing.sources), rows)]
        stages, calls = (
            dict(zip(self.labels, self._program.estimators)),
            -(-self._segments.expected // self._segments.per_call),
        )
        heard(0.0)
        tallies: dict[str, list[np.ndarray]] = {label: [] for label in labels}
        for place, group in enumerate(groups):
            blocks = self._blocks(draws, placing.sources[group], placing.indices[group])
            for done, held in enumerate(self._calls(blocks, labels, records=False), start=1):
                tracked = dict(zip(self.labels, held.tracked))
                heard((place + min(done / calls, 1)) / len(groups))
            for label in labels:
                tallies[label].append(np.asarray(tracked[label].tally)[self._rows(blocks.count.sum())])
        return {label: stages[label].totals(np.concatenate(tallies[label]), placing.slots) for label in labels}

    def segments(self, label: str, first: int, draws: Draws) -> Iterator[tuple[Stream, Estimate]]:
        placing = self.layout.place(np.arange(first, first + BLOCK))
        leaves, structure = jax.tree.flatten(self._program.estimators[self.labels.index(label)].estimate)

        blocks, left = self._blocks(draws, placing.sources, placing.indices), self._segments.most

        def joined(count: int, rows: int, table: np.ndarray) -> np.ndarray:
            return np.broadcast_to(table[:count].reshape(count * rows, -1), (count * rows, BLOCK))

        for held in self._calls(blocks, [label], records=True):
            stream, estimates = held.records
            recorded = (stream, jax.tree.unflatten(structure, estimates[: len(leaves)]))
            (instants, pauses), estimate = jax.tree.map(lambda table: np.array(table.addressable_data(0)), recorded)
            count, left = min(self._segments.per_call, left), left - self._segments.per_call
            if pauses:  # Once all are over, no segment is run, and the records repeat the last.
                goes_on = (pauses.diary.over[:, -1] == 0).reshape(len(pauses.slept_s), -1).any(axis=1)
                count = min(count, 1 + int(goes_on.sum()))
            instants, estimate = jax.tree.map(partial(joined, count, self._segments.size), (instants, estimate))
            yield Stream(instants, jax.tree.map(partial(joined, count, self._segments.legs), pauses)), estimate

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

    def _order(self, labels: Sequence[str], first: int, *, records: bool) -> Order:
        active = np.array([label in labels for label in self.labels], np.int32)
        count = min(self._segments.per_call, self._segments.most - first)
        return Order(self._segments.take(first, self._segments.per_call), np.int32(count), active, np.int32(records))

    @cached_property
    def _numbers_on_devices(self) -> Any:
        return jax.device_put(self._numbers, sharding(self.layout.devices, split=False))

    def _take_held(self) -> Held:
        """The last call's arrays, to be used again; or new ones."""
        held, self._held = self._held, None
        if held is None:
            shapes = self._program.held_shapes(self.layout, self._segments)
            zeros = jax.tree.map(lambda shape: np.zeros(shape.shape, shape.dtype), shapes)
            return jax.device_put(zeros, sharding(self.layout.devices, split=True))
        return held

    def _calls(self, blocks: Blocks, labels: Sequence[str], *, records: bool) -> Iterator[Held]:
        """The state after each call, which the next one uses up."""
        with self._precision():
            placed = jax.device_put(blocks, sharding(self.layout.devices, split=True))
        for first in range(0, self._segments.most, self._segments.per_call):
            order = self._order(labels, first, records=records)
            with self._precision():
                held = self._jitted(self._take_held(), placed, self._numbers_on_devices, order)
            self._held = jax.block_until_ready(held)  # Unlike the wait in the next launch, this lets signals through.
            is_over = self.study.is_paced and self._is_over(held, labels[0], blocks)
            yield held
            if is_over:
                return

    def _is_over(self, held: Held, label: str, blocks: Blocks) -> bool:
        place = self.labels.index(label)
        shards = (shard.data for shard in held.tracked[place].tally.addressable_shards)
        tallies = [tally for shard, count in zip(shards, blocks.count) for tally in np.asarray(shard)[:count]]
        return bool(self._program.estimators[place].is_over(np.hstack(tallies)).all())
