"""A study's one compiled program: for each block and each segment, the plant and then every estimator."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.stages import Wrapped

from socmc.array_types import Array, Scalar
from socmc.engine.blocks.arguments import Arguments, BlockInputs
from socmc.engine.blocks.loops import only_if, row, with_row
from socmc.engine.blocks.packing import Packed, Packing
from socmc.engine.blocks.stages import EstimatorArrays, GuardMode, PlantStage, ScenarioStage, StreamStage
from socmc.engine.layout import BLOCK, DeviceStyle, Layout, on_devices
from socmc.engine.segments import Segments
from socmc.numerics.lanes import Leaf
from socmc.plant.clock import Tick
from socmc.plant.reach import Reach
from socmc.sensors.signals import Stream
from socmc.study.plan import Plan


class CallSettings(NamedTuple):
    """What one call is to do."""

    ticks: Tick
    """Indexed [segment, turn, sample]."""
    segments: Scalar
    """How many of those segments count."""
    active: Array
    """1 for each estimator that is to run, and 0 for the others."""
    records: Scalar
    """1 to fill `DeviceState.recorded`, and else 0."""


class Blocks(NamedTuple):
    """The scenarios of one call, indexed [block, ..., lane]."""

    draws: Array
    """In the order of `Plan.drawn`."""
    indices: Array
    count: Array
    """For each device, how many of its blocks count."""


class Recorded(NamedTuple):
    """Every sample's signals and estimates, for a trace."""

    stream: Stream
    estimates: list[Array]


class DeviceState(NamedTuple):
    """What stays on the devices from call to call. The states have a row for each block."""

    plant: Packed | None
    estimators: tuple[EstimatorArrays, ...]
    stream: Stream | None
    """The signals of the block and the segment that ran last."""
    estimates: list[Array]
    """The leaves of the last estimator's `Estimate`, indexed [turn, sample, lane], if the call records them."""
    recorded: Recorded | None
    """The stream and the estimates of each segment of a call that records."""


_FetchInputs = Callable[[], tuple[BlockInputs, Tick]]


class Program:
    """The program for the JAX estimators with these labels."""

    def __init__(
        self, plan: Plan, labels: Sequence[str], arguments: Arguments, style: DeviceStyle, guard: GuardMode
    ) -> None:
        self._situation = plan.situation
        self._drawn = plan.drawn
        inputs = BlockInputs.leaves(plan.drawn, arguments, style.is_wide)
        self._plant = PlantStage(plan.situation, inputs, guard) if style.shares_plant else None
        self.stages: dict[str, StreamStage | ScenarioStage] = {}
        for label in labels:
            if self._plant:
                self.stages[label] = StreamStage(plan, label, inputs, guard, self._plant)
            else:
                self.stages[label] = ScenarioStage(plan, label, inputs, guard)

    @property
    def state_numbers(self) -> int:
        """How many numbers are kept for each scenario between two calls."""
        of_estimators = sum(stage.state.sizes.varying + stage.totals.sizes.varying for stage in self.stages.values())
        return of_estimators + (self._plant.state.sizes.varying if self._plant else 0)

    def all_that_decides_it(self) -> list[object]:
        """With its layout and its arguments' shapes. The cell, the load and the estimators are in the traced steps."""
        situation, timing = self._situation, self._situation.timing
        stages = [stage.recurrence.traced() for stage in (self._plant, *self.stages.values()) if stage]
        has_parts = (timing.has_own_clock, situation.model.limits is None, situation.plant.pack is None)
        return [stages, self._drawn, timing.frame_ticks, has_parts]

    def state_shapes(self, layout: Layout, segments: Segments) -> DeviceState:
        devices = len(layout.devices)
        turns, unroll = segments.shape

        def array(*shape: int) -> jax.ShapeDtypeStruct:
            return jax.ShapeDtypeStruct(shape, self._situation.precision)

        def packed(packing: Packing) -> Packed:
            varying, common = packing.sizes
            return Packed(array(layout.rows, varying, layout.lanes), array(layout.rows, common))

        def table(leaf: Leaf, *rows: int) -> jax.ShapeDtypeStruct:
            return array(*rows, *leaf.shape, *([layout.lanes] if leaf.varies else []))

        def for_each_segment(one: jax.ShapeDtypeStruct) -> jax.ShapeDtypeStruct:
            return array(devices * segments.per_call, one.shape[0] // devices, *one.shape[1:])

        stages = self.stages.values()
        estimators = tuple(EstimatorArrays(packed(stage.state), packed(stage.totals).varying) for stage in stages)
        if not self._plant:
            return DeviceState(None, estimators, None, [], None)
        stream = Stream(
            jax.tree.map(lambda leaf: table(leaf, devices * turns, unroll), self._plant.stream.signals),
            jax.tree.map(lambda leaf: table(leaf, devices * segments.frames), self._plant.stream.frames),
        )
        most_leaves = max(len(jax.tree.leaves(stage.estimate)) for stage in stages)
        estimates = [array(devices * turns, unroll, layout.lanes)] * most_leaves
        recorded = jax.tree.map(for_each_segment, _to_record(stream, estimates))
        return DeviceState(packed(self._plant.state), estimators, stream, estimates, recorded)

    def jitted(self, layout: Layout, name: str = "sweep") -> Wrapped:
        """The compiled function. It uses up the state that it is given, and returns the next."""

        def sweep(state: DeviceState, blocks: Blocks, arguments: Arguments, call: CallSettings) -> DeviceState:
            one_turn = partial(self._block_and_segment, layout, blocks, arguments, call)
            return lax.fori_loop(np.int32(0), blocks.count[0] * call.segments, one_turn, state)

        sweep.__name__ = name
        return on_devices(sweep, layout.devices, layout.style, split=2, whole=2, donated=(0,))

    def _block_and_segment(
        self, layout: Layout, blocks: Blocks, arguments: Arguments, call: CallSettings, turn: Scalar, state: DeviceState
    ) -> DeviceState:
        block = lax.div(turn, call.segments)
        segment = lax.rem(turn, call.segments)
        if not layout.style.is_wide and len(self.stages) > 1:
            block = _as_own_kernels(block, turn)

        def fetch_inputs() -> tuple[BlockInputs, Tick]:
            draws, indices = row((blocks.draws, blocks.indices), block)
            drawn = dict(zip(self._drawn, draws))
            if layout.style.is_wide:
                inputs = BlockInputs(arguments, drawn, first=indices, lane=np.uint32(0))
            else:
                inputs = BlockInputs(arguments, drawn, first=indices[0], lane=jnp.arange(BLOCK, dtype=np.uint32))
            return inputs, row(call.ticks, segment)

        state = self._run_stages(fetch_inputs, call, block, state)
        if state.recorded is None or state.stream is None:
            return state
        last = _to_record(state.stream, state.estimates)
        return state._replace(
            recorded=only_if(call.records, lambda rows: with_row(rows, segment, last), state.recorded)
        )

    def _run_stages(self, fetch: _FetchInputs, call: CallSettings, block: Scalar, state: DeviceState) -> DeviceState:
        """Each stage fetches its own inputs, so that they are part of its kernel.

        Each is the body of a loop, so an estimator is compiled to the same arithmetic whichever others are beside it.
        """
        active = call.active
        if self._situation.timing.has_own_clock:  # A block whose scenarios are all over costs nothing more.
            totals = (row(arrays.totals, block) for arrays in state.estimators)
            is_over = jnp.array([stage.is_over(each).all() for stage, each in zip(self.stages.values(), totals)])
            active = jnp.where(is_over & (fetch()[1].number[0, 0] > 0), 0, active)

        plant, stream = state.plant, state.stream
        if self._plant and plant and stream:
            plant, stream = only_if(active.max(), partial(_run_plant, self._plant, fetch, block), (plant, stream))

        def fetch_reach() -> Reach:
            assert self._plant and plant
            return self._plant.reach(row(plant, block))

        estimators, estimates = list(state.estimators), state.estimates
        for j, stage in enumerate(self.stages.values()):
            run = partial(_run_estimator, stage, fetch, fetch_reach, block, stream, call.records)
            estimators[j], estimates = only_if(active[j], run, (estimators[j], estimates))
        return DeviceState(plant, tuple(estimators), stream, estimates, state.recorded)


def _run_plant(
    stage: PlantStage, fetch: _FetchInputs, block: Scalar, before: tuple[Packed, Stream]
) -> tuple[Packed, Stream]:
    all_blocks, stream = before
    inputs, ticks = fetch()
    state, stream = stage.run(inputs, ticks, row(all_blocks, block), stream)
    return with_row(all_blocks, block, state), stream


def _run_estimator(
    stage: StreamStage | ScenarioStage,
    fetch: _FetchInputs,
    fetch_reach: Callable[[], Reach],
    block: Scalar,
    stream: Stream | None,
    records: Scalar,
    before: tuple[EstimatorArrays, list[Array]],
) -> tuple[EstimatorArrays, list[Array]]:
    all_blocks, estimates = before
    inputs, ticks = fetch()
    if isinstance(stage, ScenarioStage):
        arrays = stage.run(inputs, ticks, row(all_blocks, block))
    else:
        assert stream
        arrays, estimates = stage.run(inputs, ticks, row(all_blocks, block), stream, fetch_reach(), records, estimates)
    return with_row(all_blocks, block, arrays), estimates


def _to_record(stream: Stream, estimates: list[Array]) -> Recorded:
    """No trace has every cell of a pack."""
    return Recorded(stream._replace(signals=stream.signals._replace(cells=None)), estimates)


def _as_own_kernels(block: jax.Array, turn: jax.Array) -> jax.Array:
    """`block`, which is never above `turn`, by way of a sort.

    XLA:CPU makes no single kernel of a loop with a sort in it. Each stage then becomes a kernel, and many stages
    compile in half the time. A single estimator would only run slower.
    """
    return jnp.sort(jnp.stack([block, turn]))[0]
