"""Running one compiled program for any scenarios, in calls that are short and take a fixed amount of memory."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial

import jax
import numpy as np
from jax.stages import Compiled as Executable
from jax.stages import Traced

from socmc.array_types import PyTree
from socmc.engine.blocks.arguments import Arguments, arguments_of
from socmc.engine.blocks.program import Blocks, CallSettings, DeviceState, Program
from socmc.engine.blocks.stages import GuardMode
from socmc.engine.devices import Engine, in_precision, wide_chunk
from socmc.engine.layout import BLOCK, DeviceStyle, Layout, sharding
from socmc.engine.programs import program_for
from socmc.engine.segments import Segments
from socmc.estimators.base import Estimate
from socmc.metrics.totals import Totals
from socmc.numerics.cell_loop import taking_cells
from socmc.numerics.fingerprint import fingerprint_of
from socmc.scenarios.sampling import Draws
from socmc.sensors.signals import Stream
from socmc.study.plan import Plan

_NARROW_CHUNK = 1 << 16
_MOST_BLOCKS = 64
"""The most blocks that one CPU takes in one call."""
_MOST_STATE_NUMBERS = 1 << 20
"""The most numbers in their states. Larger states are slower to step too, so this keeps a call to seconds."""


class Compiled:
    """Runs the JAX estimators with these labels. `total` is the most scenarios that are asked for at once."""

    def __init__(
        self, plan: Plan, labels: Sequence[str], engine: Engine, total: int, style: DeviceStyle, guard: GuardMode
    ) -> None:
        self.labels = labels
        self._situation = plan.situation
        self._drawn = plan.drawn
        self._precision = plan.situation.precision
        self._segments = Segments(plan.situation, style.unroll, cells_at_once=style.is_wide)
        self.arguments = arguments_of(plan.situation, plan.estimators)
        with in_precision(self._precision), taking_cells(at_once=style.is_wide):
            self._program = Program(plan, labels, self.arguments, style, guard)

        devices = engine.chosen_devices()
        numbers = max(self._program.state_numbers, 1)
        state_bytes = numbers * np.dtype(self._precision).itemsize
        chunk = engine.chunk or (wide_chunk(devices, total, state_bytes) if style.is_wide else _NARROW_CHUNK)
        self.chunk = min(chunk, total)
        blocks = int(np.clip(_MOST_STATE_NUMBERS // (numbers * BLOCK), 1, _MOST_BLOCKS))
        self.layout = Layout.of(devices, style, self.chunk, blocks)
        self._executable: Executable | None = None
        self._state: DeviceState | None = None

    def traced(self) -> Traced:
        """The program, to lower or compile without running it."""
        blocks = self._blocks({}, np.zeros((0, self.layout.lanes), int), np.zeros((0, self.layout.lanes)))
        state = self._program.state_shapes(self.layout, self._segments)
        with in_precision(self._precision):
            return self._program.jitted(self.layout).trace(
                state, blocks, self.arguments, self._settings(self.labels, 0, records=False)
            )

    def totals(
        self,
        labels: Sequence[str],
        indices: np.ndarray,
        draws: Draws,
        on_progress: Callable[[float], None],
        arguments: Arguments | None = None,
    ) -> dict[str, Totals]:
        """As `Batch.totals`. `arguments` take the place of the plan's."""
        placing = self.layout.place(indices)
        rows = self.layout.rows
        groups = [slice(first, first + rows) for first in range(0, len(placing.sources), rows)]
        expected_calls = -(-self._segments.expected // self._segments.per_call)
        on_progress(0.0)
        stages = self._program.stages
        shapes = {label: (stages[label].totals.sizes.varying, *placing.sources.shape) for label in labels}
        found = {label: np.empty(shape, self._precision) for label, shape in shapes.items()}
        for place, group in enumerate(groups):
            blocks = self._blocks(draws, placing.sources[group], placing.indices[group])
            for done, state in enumerate(self._calls(blocks, labels, arguments, records=False), start=1):
                arrays = dict(zip(self.labels, state.estimators))
                on_progress((place + min(done / expected_calls, 1)) / len(groups))
            for label in labels:
                _copy_from_devices(arrays[label].totals, blocks.count, found[label][:, group])
        return {
            label: stages[label].totals_at(each.reshape(len(each), -1), placing.slots) for label, each in found.items()
        }

    def segments(self, label: str, first: int, draws: Draws) -> Iterator[tuple[Stream, Estimate]]:
        """As `Batch.segments`."""
        placing = self.layout.place(np.arange(first, first + BLOCK))
        leaves, structure = jax.tree.flatten(self._program.stages[label].estimate)
        blocks = self._blocks(draws, placing.sources, placing.indices)
        segments_left = self._segments.most

        def joined(segments: int, rows: int, table: np.ndarray) -> np.ndarray:
            return np.broadcast_to(table[:segments].reshape(segments * rows, -1), (segments * rows, BLOCK))

        for state in self._calls(blocks, [label], None, records=True):
            assert state.recorded
            recorded = (state.recorded.stream, jax.tree.unflatten(structure, state.recorded.estimates[: len(leaves)]))
            (signals, frames), estimate = jax.tree.map(lambda table: np.array(table.addressable_data(0)), recorded)
            count = min(self._segments.per_call, segments_left)
            segments_left -= self._segments.per_call
            if frames:  # Once all scenarios are over, no segment is run, and the records repeat the last.
                goes_on = (frames.status.is_over[:, -1] == 0).reshape(len(frames.slept_s), -1).any(axis=1)
                count = min(count, 1 + int(goes_on.sum()))
            signals, estimate = jax.tree.map(partial(joined, count, self._segments.size), (signals, estimate))
            yield Stream(signals, jax.tree.map(partial(joined, count, self._segments.frames), frames)), estimate

    def release(self) -> None:
        """Free the devices' memory."""
        self._state = None

    def _rows(self, blocks: int) -> np.ndarray:
        """The rows that so many blocks go to, for the devices to have equal work."""
        turn, device = np.divmod(np.arange(blocks), len(self.layout.devices))
        return device * self.layout.blocks + turn

    def _blocks(self, draws: Draws, sources: np.ndarray, indices: np.ndarray) -> Blocks:
        layout = self.layout
        rows = self._rows(len(sources))
        names = self._drawn
        blocks = Blocks(
            draws=np.zeros((layout.rows, len(names), layout.lanes), self._precision),
            indices=np.zeros((layout.rows, layout.lanes), np.uint32),
            count=np.bincount(rows // layout.blocks, minlength=len(layout.devices)).astype(np.int32),
        )
        blocks.indices[rows] = indices
        for name, values in draws.items():
            blocks.draws[rows, names.index(name)] = values[sources]
        return blocks

    def _settings(self, labels: Sequence[str], first: int, *, records: bool) -> CallSettings:
        """For the call that begins with the segment `first`."""
        return CallSettings(
            ticks=self._segments.take(first, self._segments.per_call),
            segments=np.int32(min(self._segments.per_call, self._segments.most - first)),
            active=np.array([label in labels for label in self.labels], np.int32),
            records=np.int32(records),
        )

    @cached_property
    def _arguments_on_devices(self) -> Arguments:
        return self._on_devices(self.arguments)

    def _on_devices(self, arguments: Arguments) -> Arguments:
        return jax.device_put(arguments, sharding(self.layout.devices, split=False))

    def _take_state(self) -> DeviceState:
        """The last call's arrays, to be used again; or new ones."""
        state, self._state = self._state, None
        if state is not None:
            return state
        shapes = self._program.state_shapes(self.layout, self._segments)
        zeros = jax.tree.map(lambda shape: np.zeros(shape.shape, shape.dtype), shapes)
        return jax.device_put(zeros, sharding(self.layout.devices, split=True))

    def _calls(
        self, blocks: Blocks, labels: Sequence[str], arguments: Arguments | None, *, records: bool
    ) -> Iterator[DeviceState]:
        """The state after each call, which the next call uses up."""
        with in_precision(self._precision):
            placed = jax.device_put(blocks, sharding(self.layout.devices, split=True))
            arguments = self._on_devices(arguments) if arguments else self._arguments_on_devices
        for first in range(0, self._segments.most, self._segments.per_call):
            settings = self._settings(labels, first, records=records)
            with in_precision(self._precision):
                state = self._call(self._take_state(), placed, arguments, settings)
            self._state = jax.block_until_ready(state)  # Unlike the wait in the next launch, this lets signals through.
            is_over = self._situation.timing.has_own_clock and self._is_over(state, labels[0], blocks)
            yield state
            if is_over:
                return

    def _call(self, *given: PyTree) -> DeviceState:
        if self._executable is None:
            layout = self.layout
            fingerprint = fingerprint_of(
                [self._program.all_that_decides_it(), layout.style, layout.blocks, layout.lanes]
            )
            self._executable = program_for(fingerprint, layout.devices, given, partial(self._program.jitted, layout))
        return self._executable(*given)

    def _is_over(self, state: DeviceState, label: str, blocks: Blocks) -> bool:
        shards = (shard.data for shard in state.estimators[self.labels.index(label)].totals.addressable_shards)
        totals = [of_block for shard, count in zip(shards, blocks.count) for of_block in np.asarray(shard)[:count]]
        return bool(self._program.stages[label].is_over(np.hstack(totals)).all())


def _copy_from_devices(totals: jax.Array, counts: np.ndarray, target: np.ndarray) -> None:
    """`target` is indexed [number, block, lane]. The devices have taken the blocks in turn, so many of them each."""
    for device, (shard, count) in enumerate(zip(totals.addressable_shards, counts)):
        target[:, device :: len(counts)] = np.asarray(shard.data)[:count].swapaxes(0, 1)
