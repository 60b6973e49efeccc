"""A block of scenarios through a segment of time: the world writes a stream of samples, and each estimator reads it."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from socmc.algebra import plus
from socmc.engine.arguments import STARTS, Numbers, with_gains
from socmc.engine.blocks.loops import legs_into, only_if, scan_into
from socmc.engine.blocks.packing import Packed, Packing
from socmc.engine.bms import Tracker
from socmc.engine.timeline import Timeline, legs_in_segment
from socmc.estimators.guard import Limits
from socmc.metrics import totals as metrics
from socmc.metrics.totals import Sums, Totals
from socmc.numerics.lanes import Leaf, Recurrence, leaves_like
from socmc.plant.sequencing.sequenced_plant import Diary
from socmc.scenarios.factors import Draw
from socmc.scenarios.noise import Noise
from socmc.sensors.sensed_plant import with_constants, world_of
from socmc.sensors.signals import Instant, Pause, Stream
from socmc.study import Study

_LARGE_STATE, _LARGE_STATES_UNROLL = 32, 2
"""A GPU's kernel takes at most 96 arrays. With more numbers than this going in and out, XLA cuts each sample into
several kernels, and a longer turn would only lengthen compilation."""


class Given(NamedTuple):
    """What a block's scenarios start from."""

    numbers: Numbers
    draw: Draw
    first: Any
    lane: Any
    """A scenario's index is `first + lane`, as `Noise` wants it."""


class Guarding(NamedTuple):
    """A program either has the guard, or only watches for the scenarios that need it, which costs far less."""

    screened: Limits | None = None
    watched: Limits | None = None


class Tracked(NamedTuple):
    state: Packed
    tally: Any
    """[number, lane]"""


def given_leaves(study: Study, numbers: Numbers, is_wide: bool) -> Given:
    draw = {name: Leaf((), study.precision, True) for name in study.uncertainty}
    first, lane = Leaf((), np.uint32, is_wide), Leaf((), np.uint32, not is_wide)
    return Given(leaves_like(numbers, varies=False), draw, first, lane)


def _time_leaves(study: Study, *, varies: bool) -> Timeline:
    load = None if study.is_paced else Leaf((study.steps_per_sample,), study.precision, varies)
    return Timeline(Leaf((), study.precision, varies), load)


def _lanes_axis(study: Study) -> int:
    """A pack's cells are taken in turn, so each one's lanes must lie together."""
    return -1 if study.pack else 0


def _world_nows(study: Study, *, varies: bool) -> list[Any]:
    """What a world's step is given, and any pause."""
    times = _time_leaves(study, varies=varies)
    return [times, times.numbers] if study.is_paced else [times]


def whole_draw(study: Study, given: Given) -> Draw:
    return with_constants(study, {**dict(zip(STARTS, given.numbers.starts)), **given.draw})


def _world(study: Study, given: Given, guarding: Guarding) -> Any:
    noise = Noise(given.numbers.pool, given.numbers.seed, given.first, given.lane)
    return world_of(study, whole_draw(study, given), noise, guarding.watched)


def _tracker(study: Study, label: str, given: Given, guarding: Guarding) -> Tracker:
    return Tracker(
        study, label, with_gains(study, given.numbers.gains)[label], whole_draw(study, given), guarding.screened
    )


def _resumed(times: Timeline, start: Any, stored: Any) -> Any:
    is_first = times.numbers[0, 0] == 0
    return jax.tree.map(lambda new, old: jnp.where(is_first, new, old), start, stored)


class WorldStage:
    def __init__(self, study: Study, given: Given, guarding: Guarding) -> None:
        def build(given: Given) -> Any:
            world = _world(study, given, guarding)
            return world.start(), lambda state, now: world.step(state, *now), lambda *now: world.pause(*now)

        self._recurrence = Recurrence(build, given, _world_nows(study, varies=False), _lanes_axis(study))
        self._legs, (instant, *pause) = legs_in_segment(study), self._recurrence.outputs
        self.stream = Stream(instant, pause[0] if pause else None)
        self.state = Packing(self._recurrence.state, _lanes_axis(study))

    def run(self, given: Given, times: Timeline, stored: Packed, stream: Stream) -> tuple[Packed, Stream]:
        lanes = stored.varying.shape[1]
        start, step, *pause = self._recurrence.begin(given, lanes)
        state, tables = _resumed(times, start, self.state.unpack(stored)), jax.tree.leaves(stream.instants)
        if pause:
            pauses, first_ticks = jax.tree.leaves(stream.pauses), times.numbers.reshape(self._legs, -1)[:, 0]
            state, *written = legs_into(tables, 1, times, step, state, pause[0], first_ticks, pauses)
        else:
            state, *written = scan_into(tables, 1, times, step, state)
        return self.state.pack(state, lanes), jax.tree.unflatten(jax.tree.structure(stream), jax.tree.leaves(written))


class EstimatorStage:
    """What the two ways of running an estimator share: its state, and the metrics over a segment.

    The recurrence's step gives an estimate and its score; and its pause, if it has one, the diary.
    """

    def __init__(self, study: Study, recurrence: Recurrence) -> None:
        self._recurrence, self._guarded = recurrence, bool(study.limits)
        (self.estimate, scored), *diary = recurrence.outputs
        self._first_tally = metrics.first_tally(scored, Sums(), *diary)
        self.state = Packing(recurrence.state, _lanes_axis(study))
        self.tally = Packing(jax.tree.map(lambda _: Leaf((), study.precision, True), self._first_tally))

    def _segment(self, given: Given, times: Timeline, stored: Tracked, loop: Callable[..., Any]) -> tuple[Tracked, Any]:
        """`loop(step, pause, carry)` takes the ticks in turn. It returns the last carry, and whatever else it made."""
        lanes, numbers = stored.tally.shape[1], given.numbers
        start, advance, *wake = self._recurrence.begin(given, lanes)
        state = _resumed(times, start, self.state.unpack(stored.state))
        tally = _resumed(times, self._first_tally, self.tally.unpack(Packed(stored.tally, None)))

        def for_all_lanes(tree: Any) -> Any:
            return jax.tree.map(lambda value: jnp.broadcast_to(value, lanes), tree)

        def step(carry: Any, inputs: Any) -> Any:
            (state, sums, marks, diary), (k, now) = carry, inputs
            state, (estimate, scored) = advance(state, now)
            counted = metrics.count(sums, marks, scored, k, numbers.band, numbers.deadline)
            return (state, *for_all_lanes(counted), diary), estimate

        def pause(carry: Any, now: Any) -> Any:
            state, sums, marks, _ = carry
            state, diary = self._paused(wake[0], state, now)
            return (state, sums, marks, for_all_lanes(diary)), None

        first = (state, jax.tree.map(jnp.zeros_like, tally.lost), tally.totals.marks, tally.totals.diary)
        (state, sums, marks, diary), made = loop(step, pause if wake else None, first)
        tally = metrics.fold(tally, sums, marks, diary, guarded=self._guarded)
        return Tracked(self.state.pack(state, lanes), self.tally.pack(tally, lanes).varying), made

    def _paused(self, pause: Callable[..., Any], state: Any, now: Any) -> tuple[Any, Diary]:
        return pause(state, now)

    def is_over(self, tally: Any) -> Any:
        """For each lane of one block's `Tracked.tally`, where scenarios keep their own pace."""
        return self.tally.unpack(Packed(tally, None)).totals.diary.over > 0

    def totals(self, tallies: np.ndarray, slots: np.ndarray) -> Totals:
        """From `Tracked.tally` of many blocks, for these places among all their lanes."""
        numbers = tallies.transpose(1, 0, 2).reshape(tallies.shape[1], -1)
        return jax.tree.map(lambda values: values[slots], self.tally.unpack(Packed(numbers, None)).totals)


class ReaderStage(EstimatorStage):
    """The estimator with this label, reading a `stream` of such leaves."""

    def __init__(self, study: Study, label: str, given: Given, guarding: Guarding, stream: Stream) -> None:
        def build(given: Given) -> Any:
            tracker = _tracker(study, label, given, guarding)

            def step(state: Any, instant: Instant) -> Any:
                state, estimate, scored = tracker.step(state, instant)
                return state, (estimate._replace(voltage_v=None), scored)  # No trace shows it, and it is not free.

            def pause(state: Any, pause: Pause) -> Any:
                return tracker.pause(state, pause), pause.diary

            return tracker.start(), step, pause

        super().__init__(study, Recurrence(build, given, [now for now in stream if now], _lanes_axis(study)))

    def _paused(self, pause: Callable[..., Any], state: Any, now: Pause) -> tuple[Any, Diary]:
        """Before most legs, no scenario of a narrow block has slept."""
        return only_if(jnp.any(now.slept_s > 0), lambda state: pause(state, now)[0], state), now.diary

    def run(
        self, given: Given, times: Timeline, stored: Tracked, stream: Stream, records: Any, estimates: list[Any]
    ) -> tuple[Tracked, list[Any]]:
        def loop(step: Callable[..., Any], pause: Callable[..., Any] | None, carry: Any) -> Any:
            inputs = (times.numbers, stream.instants)
            if pause:
                return legs_into(estimates, records, inputs, step, carry, pause, stream.pauses, [])[:2]
            return scan_into(estimates, records, inputs, step, carry)

        return self._segment(given, times, stored, loop)


class LoneStage(EstimatorStage):
    """The estimator with this label, with a world of its own, for a wide block."""

    def __init__(self, study: Study, label: str, given: Given, guarding: Guarding) -> None:
        def build(given: Given) -> Any:
            world, tracker = _world(study, given, guarding), _tracker(study, label, given, guarding)

            def step(states: Any, now: Timeline) -> Any:
                true_state, instant = world.step(states[0], *now)
                state, _, scored = tracker.step(states[1], instant)
                return (true_state, state), (None, scored)

            def pause(states: Any, tick: Any) -> Any:
                true_state, pause = world.pause(states[0], tick)
                return (true_state, tracker.pause(states[1], pause)), pause.diary

            return (world.start(), tracker.start()), step, pause

        super().__init__(study, Recurrence(build, given, _world_nows(study, varies=True), _lanes_axis(study)))
        self._legs, self._axis = legs_in_segment(study), _lanes_axis(study)

    def run(self, given: Given, times: Timeline, stored: Tracked) -> Tracked:
        # Each lane counts its own ticks, which XLA cannot tell are alike. On a GPU one count takes more launches.
        zeros = (given.first >> 31).astype(np.int32)
        samples, unroll = times.numbers.size, times.numbers.shape[1]
        if self.state.sizes.varying > _LARGE_STATE:
            unroll = math.gcd(unroll, _LARGE_STATES_UNROLL)
        loads = None if times.load is None else times.load.reshape(samples, -1)

        def loop(step: Callable[..., Any], pause: Callable[..., Any] | None, carry: Any) -> Any:
            def turns(first: Any, count: int, carry: Any) -> Any:
                def one(turn: jax.Array, carry: Any) -> Any:
                    for place in range(unroll):
                        sample = plus(first, (zeros + turn) * unroll + place)
                        k = times.numbers[0, 0] + sample
                        carry, _ = step(carry, (k, Timeline(k, _rows(loads, sample, self._axis))))
                    return carry

                return lax.fori_loop(np.int32(0), np.int32(count // unroll), one, carry)

            def leg(number: jax.Array, carry: Any) -> Any:
                assert pause
                ticks = samples // self._legs
                return turns(number * ticks, ticks, pause(carry, times.numbers[0, 0] + (zeros + number) * ticks)[0])

            if not pause:
                return turns(0, samples, carry), None
            return lax.fori_loop(np.int32(0), np.int32(self._legs), leg, carry), None

        return self._segment(given, times, stored, loop)[0]


def _rows(loads: jax.Array | None, samples: jax.Array, axis: int) -> jax.Array | None:
    """Each lane's, with the lanes as this axis."""
    if loads is None:
        return None
    return jnp.moveaxis(loads.at[samples].get(mode="promise_in_bounds", wrap_negative_indices=False), 0, axis)
