"""A study's one compiled program: for each block and segment, the world, and then every estimator."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from socmc.engine.arguments import Numbers
from socmc.engine.blocks.loops import only_if, row
from socmc.engine.blocks.packing import Packed, Packing
from socmc.engine.blocks.stages import Given, Guarding, LoneStage, ReaderStage, Tracked, WorldStage, given_leaves
from socmc.engine.layout import BLOCK, Layout, Style, spread
from socmc.engine.timeline import Segments, Timeline
from socmc.sensors.signals import Stream
from socmc.study import Study


class Order(NamedTuple):
    """What one call is to do."""

    times: Timeline
    segments: Any
    """How many of `times` count."""
    active: Any
    """1 for each estimator that is to run, and 0 for the others."""
    records: Any
    """1 to fill `Held.records`, or 0."""


class Blocks(NamedTuple):
    """The scenarios of one call, indexed [block, ..., lane]."""

    draws: Any
    """In the order of the study's factors."""
    indices: Any
    count: Any
    """For each device, how many of its blocks count."""


class Held(NamedTuple):
    """What passes from call to call, on the devices. The states have a row for each block."""

    world: Packed | None
    tracked: tuple[Tracked, ...]
    stream: Stream | None
    """Of the block and segment that ran last."""
    estimates: list[Any]
    """[turn, sample, lane]: the leaves of the last estimator's `Estimate`, if the order was to record them."""
    records: Any
    """Those two for each segment of a call that records."""


def _with_row(tree: Any, index: jax.Array, new: Any) -> Any:
    return jax.tree.map(lambda rows, one: lax.dynamic_update_index_in_dim(rows, one, index, 0), tree, new)


def _recorded(stream: Any, estimates: list[Any]) -> tuple[Stream, list[Any]]:
    """No trace has every cell of a pack."""
    return stream._replace(instants=stream.instants._replace(cells=None)), estimates


def _as_own_kernels(block: jax.Array, turn: jax.Array) -> jax.Array:
    """`block`, which is never above `turn`, by way of a sort.

    XLA:CPU makes no single kernel of a loop with a sort in it. Each stage then becomes one, and many compile in
    half the time. A lone estimator would only run slower.
    """
    return jnp.sort(jnp.stack([block, turn]))[0]


class Program:
    def __init__(self, study: Study, labels: Sequence[str], numbers: Numbers, style: Style, guarding: Guarding) -> None:
        self._study, given = study, given_leaves(study, numbers, style.is_wide)
        self._world = WorldStage(study, given, guarding) if style.shares_world else None
        self.estimators: list[ReaderStage | LoneStage] = [
            ReaderStage(study, label, given, guarding, self._world.stream)
            if self._world
            else LoneStage(study, label, given, guarding)
            for label in labels
        ]

    @property
    def held_numbers(self) -> int:
        """For each scenario, between calls."""
        tracked = sum(stage.state.sizes.varying + stage.tally.sizes.varying for stage in self.estimators)
        return tracked + (self._world.state.sizes.varying if self._world else 0)

    def held_shapes(self, layout: Layout, segments: Segments) -> Held:
        def array(*shape: int) -> Any:
            return jax.ShapeDtypeStruct(shape, self._study.precision)

        def packed(packing: Packing) -> Packed:
            varying, common = packing.sizes
            return Packed(array(layout.rows, varying, layout.lanes), array(layout.rows, common))

        def samples(varies: bool, shape: tuple[int, ...] = ()) -> Any:
            turns, unroll = segments.shape
            return array(len(layout.devices) * turns, unroll, *shape, *[layout.lanes] * varies)

        def legs(varies: bool) -> Any:
            return array(len(layout.devices) * segments.legs, *[layout.lanes] * varies)

        tracked = tuple(Tracked(packed(stage.state), packed(stage.tally).varying) for stage in self.estimators)
        if not self._world:
            return Held(None, tracked, None, [], None)
        stream = Stream(
            jax.tree.map(lambda leaf: samples(leaf.varies, leaf.shape), self._world.stream.instants),
            jax.tree.map(lambda leaf: legs(leaf.varies), self._world.stream.pauses),
        )
        recorded = max(len(jax.tree.leaves(stage.estimate)) for stage in self.estimators)
        estimates, devices = [samples(True)] * recorded, len(layout.devices)
        records = jax.tree.map(
            lambda table: array(devices * segments.per_call, table.shape[0] // devices, *table.shape[1:]),
            _recorded(stream, estimates),
        )
        return Held(packed(self._world.state), tracked, stream, estimates, records)

    def jitted(self, layout: Layout) -> Any:
        """A function of `Held`, `Blocks`, `Numbers` and an `Order` that uses up the first and returns the next."""

        def sweep(held: Held, blocks: Blocks, numbers: Numbers, order: Order) -> Held:
            def one(turn: jax.Array, held: Held) -> Held:
                block, segment = lax.div(turn, order.segments), lax.rem(turn, order.segments)
                if not layout.style.is_wide and len(self.estimators) > 1:
                    block = _as_own_kernels(block, turn)
                inputs = partial(self._inputs, layout, blocks, numbers, order.times, block, segment)
                held = self._segment(inputs, order, block, held)
                if held.records is None:
                    return held
                last = _recorded(held.stream, held.estimates)
                return held._replace(
                    records=only_if(order.records, lambda rows: _with_row(rows, segment, last), held.records)
                )

            return lax.fori_loop(np.int32(0), blocks.count[0] * order.segments, one, held)

        return spread(sweep, layout.devices, layout.style, split=2, whole=2, donate_argnums=0)

    def _inputs(
        self, layout: Layout, blocks: Blocks, numbers: Numbers, times: Timeline, block: jax.Array, segment: jax.Array
    ) -> tuple[Given, Timeline]:
        draws, indices = row((blocks.draws, blocks.indices), block)
        draw = dict(zip(self._study.uncertainty, draws))
        if layout.style.is_wide:
            return Given(numbers, draw, first=indices, lane=np.uint32(0)), row(times, segment)
        return Given(numbers, draw, first=indices[0], lane=jnp.arange(BLOCK, dtype=np.uint32)), row(times, segment)

    def _segment(self, inputs: Callable[[], tuple[Given, Timeline]], order: Order, block: Any, held: Held) -> Held:
        """Each stage fetches its own `inputs`, so that they are part of its kernel.

        Each is a loop's body, so an estimator is compiled to the same arithmetic whichever others are beside it.
        """

        def simulate(stage: WorldStage, before: Any) -> Any:
            (given, times), (states, stream) = inputs(), before
            state, stream = stage.run(given, times, row(states, block), stream)
            return _with_row(states, block, state), stream

        def track(stage: ReaderStage | LoneStage, before: Any) -> Any:
            (given, times), (states, estimates) = inputs(), before
            if isinstance(stage, LoneStage):
                state = stage.run(given, times, row(states, block))
            else:
                assert stream
                state, estimates = stage.run(given, times, row(states, block), stream, order.records, estimates)
            return _with_row(states, block, state), estimates

        world, stream, active = held.world, held.stream, order.active
        if self._study.is_paced:  # A block whose scenarios are all over costs nothing more.
            tallies = (row(tracked.tally, block) for tracked in held.tracked)
            is_over = jnp.array([stage.is_over(tally).all() for stage, tally in zip(self.estimators, tallies)])
            active = jnp.where(is_over & (inputs()[1].numbers[0, 0] > 0), 0, active)
        if self._world:
            world, stream = only_if(active.max(), partial(simulate, self._world), (world, stream))
        tracked, estimates = list(held.tracked), held.estimates
        for j, stage in enumerate(self.estimators):
            tracked[j], estimates = only_if(active[j], partial(track, stage), (tracked[j], estimates))
        return Held(world, tuple(tracked), stream, estimates, held.records)
