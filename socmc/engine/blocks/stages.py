"""The stages of a program. Each takes one block of scenarios through one segment of time.

On a CPU, a `PlantStage` writes a stream of signals, and a `StreamStage` for each estimator reads it. On a GPU, a
`ScenarioStage` for each estimator simulates the plant again for itself, since there that costs less than the memory.
"""

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from socmc.algebra import plus
from socmc.array_types import Array, PyTree, Scalar, Tree
from socmc.engine.blocks.arguments import BlockInputs, reading_gains
from socmc.engine.blocks.loops import SegmentLoop, Written, looked_up, only_if, zero_of_its_own
from socmc.engine.blocks.packing import Packed, Packing
from socmc.engine.bms import Bms
from socmc.engine.step import Carry, Scenario, for_each_lane, plant_with_sensors
from socmc.estimators.base import Estimate
from socmc.estimators.guard import Limits
from socmc.metrics.totals import PassRule, RunningTotals, Sums, Totals, first_totals
from socmc.numerics.lanes import Block, Leaf, Leaves, Recurrence, Startable
from socmc.plant.clock import Tick
from socmc.plant.reach import Reach
from socmc.sensors.sensed_plant import SensedPlant
from socmc.sensors.signals import FrameStart, Stream
from socmc.study.plan import Plan, Situation

_LARGE_STATE = 32
"""A GPU's kernel takes at most 96 arrays. With more numbers than this going in and out for a cell, XLA cuts each
sample into several kernels."""
_LARGE_STATE_UNROLL = 2
"""A longer turn would then only lengthen compilation."""


class GuardMode(NamedTuple):
    """A program either has the guard, or only watches for the scenarios that need it, which costs far less."""

    screened: Limits | None = None
    watched: Limits | None = None


class EstimatorArrays(NamedTuple):
    """What one estimator keeps of a block between two segments."""

    state: Packed
    totals: Array
    """Its `RunningTotals`, indexed [number, lane]."""


class PlantStage:
    """The plant with its sensors. `inputs` has the `Leaf` of each of a block's inputs."""

    def __init__(self, situation: Situation, inputs: BlockInputs, guard: GuardMode) -> None:
        build = partial(_plant, situation, guard)
        self.recurrence = Recurrence(build, inputs, _tick_leaves(situation, varies=False), _lanes_axis(situation))
        self._frame_ticks = situation.timing.frame_ticks
        self.state = Packing(self.recurrence.state, _lanes_axis(situation))
        self.stream = Stream(self.recurrence.outputs["step"], self.recurrence.outputs.get("begin_frame"))
        """The `Leaf` of each signal that it writes."""
        self.reach_leaves: Reach = self.recurrence.state.reach

    def reach(self, stored: Packed) -> Reach:
        """How far the block's scenarios have gone, with a value for each lane."""
        return for_each_lane(self.state.unpack(stored).reach, stored.varying.shape[1])

    def run(self, inputs: BlockInputs, ticks: Tick, stored: Packed, stream: Stream) -> tuple[Packed, Stream]:
        """The next state; and `stream`, filled with this segment's signals."""
        block = self.recurrence.begin(inputs, lanes=stored.varying.shape[1])
        state = _resumed(ticks, block.start, self.state.unpack(stored))
        loop = SegmentLoop(partial(block.call, "step"), ticks)
        if stream.frames:
            first_ticks = ticks.number.reshape(-1, self._frame_ticks)[:, 0]
            loop = loop._replace(begin_frame=partial(block.call, "begin_frame"), frames=first_ticks)
        end = loop.run(Written(state, jax.tree.leaves(stream.signals), jax.tree.leaves(stream.frames)))
        filled = jax.tree.unflatten(jax.tree.structure(stream), [*end.by_tick, *end.by_frame])
        return self.state.pack(end.state, block.lanes), filled


class _CountedBlock(NamedTuple):
    """Steps one estimator for a block, and counts its errors."""

    block: Block
    rule: PassRule

    def step(self, carry: Carry, numbered: tuple[Scalar, PyTree]) -> tuple[Carry, Estimate | None]:
        """`numbered` is the tick's number, with the input of the block's step."""
        number, now = numbered
        state, output = self.block.call("step", carry.state, now)
        return carry.after_tick(state, output.scored, number, self.rule, self.block.lanes), output.estimate

    def begin_frame(self, carry: Carry, tick: Scalar) -> Carry:
        state, status = self.block.call("begin_frame", carry.state, tick)
        return carry._replace(state=state, status=for_each_lane(status, self.block.lanes))

    def wake(self, carry: Carry, frame: FrameStart) -> tuple[Carry, None]:
        """`begin_frame` for a block that reads a stream. Before most frames, none of its scenarios has slept."""
        has_slept = jnp.any(frame.slept_s > 0)
        state = only_if(has_slept, lambda state: self.block.call("begin_frame", state, frame)[0], carry.state)
        return carry._replace(state=state, status=for_each_lane(frame.status, self.block.lanes)), None


class EstimatorStage:
    """What the two ways of running an estimator share: keeping its state and its totals between segments."""

    def __init__(
        self,
        situation: Situation,
        build: Callable[[BlockInputs], Startable],
        inputs: BlockInputs,
        step_inputs: Mapping[str, Leaves],
        reach: Reach | None = None,
    ) -> None:
        """`reach` has the leaves of the plant's record, unless the stage has a plant of its own."""
        self.recurrence = Recurrence(build, inputs, step_inputs, _lanes_axis(situation))
        self._guarded = situation.model.limits is not None
        outputs = self.recurrence.outputs
        reach = reach or self.recurrence.state.plant.reach
        self._first_totals = first_totals(outputs["step"].scored, Sums(), outputs.get("begin_frame"), reach)
        self.estimate = outputs["step"].estimate
        """The `Leaf` of each part of its estimate."""
        self.state = Packing(self.recurrence.state, _lanes_axis(situation))
        self.totals = Packing(jax.tree.map(lambda _: Leaf((), situation.precision, True), self._first_totals))

    def is_over(self, totals: Array) -> Array:
        """Whether each lane of one block's `EstimatorArrays.totals` has ended, where scenarios have their own clock."""
        return self.totals.unpack(Packed(totals, None)).totals.status.is_over > 0

    def totals_at(self, numbers: np.ndarray, slots: np.ndarray) -> Totals:
        """The totals at these places among all the lanes. `numbers` is indexed [number, lane], for many blocks."""
        is_unbroken = slots[-1] - slots[0] + 1 == len(slots)
        kept = numbers[:, slots[0] : slots[-1] + 1] if is_unbroken else numbers.take(slots, axis=1)
        return self.totals.unpack(Packed(kept, None)).totals

    def _resume(
        self, inputs: BlockInputs, ticks: Tick, stored: EstimatorArrays
    ) -> tuple[_CountedBlock, Carry, RunningTotals]:
        block = self.recurrence.begin(inputs, lanes=stored.totals.shape[1])
        state = _resumed(ticks, block.start, self.state.unpack(stored.state))
        running = _resumed(ticks, self._first_totals, self.totals.unpack(Packed(stored.totals, None)))
        return _CountedBlock(block, inputs.arguments.rule), Carry.at_segment_start(state, running), running

    def _store(self, carry: Carry, running: RunningTotals, reach: Reach, lanes: int) -> EstimatorArrays:
        running = carry.at_segment_end(running, for_each_lane(reach, lanes), guarded=self._guarded)
        return EstimatorArrays(self.state.pack(carry.state, lanes), self.totals.pack(running, lanes).varying)


class StreamStage(EstimatorStage):
    """The estimator with this label, which reads a `PlantStage`'s stream."""

    def __init__(self, plan: Plan, label: str, inputs: BlockInputs, guard: GuardMode, plant: PlantStage) -> None:
        stream = plant.stream
        step_inputs = {"step": stream.signals} | ({"begin_frame": stream.frames} if stream.frames else {})
        super().__init__(plan.situation, partial(_bms, plan, label, guard), inputs, step_inputs, plant.reach_leaves)

    def run(
        self,
        inputs: BlockInputs,
        ticks: Tick,
        stored: EstimatorArrays,
        stream: Stream,
        reach: Reach,
        records: Scalar,
        estimates: list[jax.Array],
    ) -> tuple[EstimatorArrays, list[jax.Array]]:
        """If `records` is 1, the leaves of every sample's estimate are written to `estimates`."""
        counted, carry, running = self._resume(inputs, ticks, stored)
        loop = SegmentLoop(counted.step, (ticks.number, stream.signals), keeps=records)
        if stream.frames:
            loop = loop._replace(begin_frame=counted.wake, frames=stream.frames)
        end = loop.run(Written(carry, estimates, []))
        return self._store(end.state, running, reach, counted.block.lanes), end.by_tick


class ScenarioStage(EstimatorStage):
    """The estimator with this label, with a plant of its own, for a wide block."""

    def __init__(self, plan: Plan, label: str, inputs: BlockInputs, guard: GuardMode) -> None:
        situation = plan.situation
        super().__init__(
            situation, partial(_scenario, plan, label, guard), inputs, _tick_leaves(situation, varies=True)
        )
        self._timing = situation.timing
        self._axis = _lanes_axis(situation)
        cells = situation.plant.pack.series if situation.plant.pack else 1
        self._is_large = self.state.sizes.varying // cells > _LARGE_STATE

    def run(self, inputs: BlockInputs, ticks: Tick, stored: EstimatorArrays) -> EstimatorArrays:
        zeros = zero_of_its_own(inputs.first)
        samples, unroll = ticks.number.size, ticks.number.shape[1]
        if self._is_large:
            unroll = math.gcd(unroll, _LARGE_STATE_UNROLL)
        loads_a = None if ticks.load_a is None else ticks.load_a.reshape(samples, -1)
        counted, carry, running = self._resume(inputs, ticks, stored)
        loop = _WideLoop(counted, ticks.number, loads_a, zeros, unroll, self._axis)
        if self._timing.has_own_clock:
            frame_ticks = self._timing.frame_ticks
            carry = lax.fori_loop(
                np.int32(0), np.int32(samples // frame_ticks), partial(loop.frame, frame_ticks), carry
            )
        else:
            carry = loop.samples(0, samples, carry)
        return self._store(carry, running, carry.state.plant.reach, counted.block.lanes)


class _WideLoop(NamedTuple):
    """The loop of a `ScenarioStage`, in which each lane looks up its own tick."""

    counted: _CountedBlock
    numbers: jax.Array
    loads_a: jax.Array | None
    """Indexed [sample, step]."""
    zeros: jax.Array
    unroll: int
    lanes_axis: int

    def frame(self, frame_ticks: int, number: jax.Array, carry: Carry) -> Carry:
        first = number * frame_ticks
        carry = self.counted.begin_frame(carry, self.numbers[0, 0] + (self.zeros + number) * frame_ticks)
        return self.samples(first, frame_ticks, carry)

    def samples(self, first: Scalar, count: int, carry: Carry) -> Carry:
        """Take so many of the segment's samples, from the one at `first` on."""
        return lax.fori_loop(np.int32(0), np.int32(count // self.unroll), partial(self._turn, first), carry)

    def _turn(self, first: Scalar, turn: jax.Array, carry: Carry) -> Carry:
        for place in range(self.unroll):
            sample = plus(first, (self.zeros + turn) * self.unroll + place)
            number = self.numbers[0, 0] + sample
            carry, _ = self.counted.step(carry, (number, Tick(number, self._load_a(sample))))
        return carry

    def _load_a(self, sample: jax.Array) -> jax.Array | None:
        if self.loads_a is None:
            return None
        return jnp.moveaxis(looked_up(self.loads_a, sample), 0, self.lanes_axis)


def _plant(situation: Situation, guard: GuardMode, inputs: BlockInputs) -> SensedPlant:
    noise = inputs.noise()
    return plant_with_sensors(situation, inputs.draw(situation.sampling), noise, guard.watched)


def _bms(plan: Plan, label: str, guard: GuardMode, inputs: BlockInputs) -> Bms:
    estimator = reading_gains(plan.estimators, label, inputs.arguments.gains, inputs.drawn)
    return Bms(plan.situation, label, estimator, inputs.draw(plan.situation.sampling), guard.screened)


def _scenario(plan: Plan, label: str, guard: GuardMode, inputs: BlockInputs) -> Scenario:
    return Scenario(_plant(plan.situation, guard, inputs), _bms(plan, label, guard, inputs))


def _tick_leaves(situation: Situation, *, varies: bool) -> dict[str, Leaves]:
    """The input of each method of a plant with its sensors."""
    number = Leaf((), situation.precision, varies)
    if situation.timing.has_own_clock:
        return {"step": Tick(number, None), "begin_frame": number}
    return {"step": Tick(number, Leaf((situation.timing.steps_per_sample,), situation.precision, varies))}


def _lanes_axis(situation: Situation) -> int:
    """In a pack, each cell's lanes lie together, so that a CPU's vector or a GPU's warp reads them at once."""
    return -1 if situation.plant.pack else 0


def _resumed(ticks: Tick, start: Tree, stored: Tree) -> Tree:
    """`start` in a run's first segment, and else what the last segment has stored."""
    is_first = ticks.number[0, 0] == 0
    return jax.tree.map(lambda new, old: jnp.where(is_first, new, old), start, stored)
