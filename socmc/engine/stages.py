"""A block of scenarios through a segment of time: the world writes a stream of samples, and each estimator reads it."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from socmc.engine import metrics
from socmc.engine.lanes import Leaf, Recurrence, leaves_like
from socmc.engine.metrics import Sums, Totals
from socmc.engine.numbers import STARTS, Numbers, with_gains
from socmc.engine.packing import Packed, Packing
from socmc.engine.timeline import Timeline
from socmc.engine.tracker import Tracker
from socmc.engine.world import Instant, World, with_constants
from socmc.estimators.guard import Limits
from socmc.scenarios.factors import Draw
from socmc.scenarios.noise import Noise
from socmc.study import Study

_LARGE_STATE, _LARGE_STATES_UNROLL = 32, 2
"""A GPU's kernel takes at most 96 arrays. With more numbers than this going in and out, XLA cuts each sample into
several kernels, and a longer turn would only lengthen compilation."""
_OBSERVERS_UNROLL = 4
"""So many samples of an estimator without a covariance still fit in one or two kernels."""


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
    return Timeline(Leaf((), study.precision, varies), Leaf((study.steps_per_sample,), study.precision, varies))


def whole_draw(study: Study, given: Given) -> Draw:
    return with_constants(study, {**dict(zip(STARTS, given.numbers.starts)), **given.draw})


def _world(study: Study, given: Given, guarding: Guarding) -> World:
    noise = Noise(given.numbers.pool, given.numbers.seed, given.first, given.lane)
    return World(study, whole_draw(study, given), noise, guarding.watched)


def _tracker(study: Study, label: str, given: Given, guarding: Guarding) -> Tracker:
    return Tracker(study, with_gains(study, given.numbers.gains)[label], whole_draw(study, given), guarding.screened)


def _resumed(times: Timeline, start: Any, stored: Any) -> Any:
    is_first = times.numbers[0, 0] == 0
    return jax.tree.map(lambda new, old: jnp.where(is_first, new, old), start, stored)


def _scan_into(tables: list[Any], moves: Any, inputs: Any, step: Callable[..., Any], start: Any) -> Any:
    """A scan over [turn, sample] that writes its outputs in place, to the first of the `tables`.

    Unless `moves` is 1, each turn writes over the first, which costs little.
    """

    def written(table: jax.Array, values: jax.Array, turn: jax.Array) -> jax.Array:
        lanes_axis = (1,) * (table.ndim - 1 - values.ndim)
        spread = jnp.broadcast_to(values.reshape(values.shape + lanes_axis), table.shape[1:])
        return lax.dynamic_update_index_in_dim(table, spread, turn * moves, 0, allow_negative_indices=False)

    def one(carry: Any, now: Any) -> Any:
        (state, tables), (turn, samples) = carry, now
        state, outputs = lax.scan(step, state, samples, unroll=True)
        new = [written(*pair, turn) for pair in zip(tables, jax.tree.leaves(outputs))]
        return (state, new + tables[len(new) :]), None

    turns = jnp.arange(len(jax.tree.leaves(inputs)[0]), dtype=np.int32)
    return lax.scan(one, (start, tables), (turns, inputs))[0]


class WorldStage:
    def __init__(self, study: Study, given: Given, guarding: Guarding) -> None:
        def build(given: Given) -> Any:
            world = _world(study, given, guarding)
            return world.start(), lambda state, now: world.step(state, *now)

        self._recurrence = Recurrence(build, given, _time_leaves(study, varies=False))
        self.instant: Instant = self._recurrence.output
        self.state = Packing(self._recurrence.state)

    def run(self, given: Given, times: Timeline, stored: Packed, stream: Instant) -> tuple[Packed, Instant]:
        lanes = stored.varying.shape[1]
        start, step = self._recurrence.begin(given, lanes)
        tables, structure = jax.tree.flatten(stream)
        state, tables = _scan_into(tables, 1, times, step, _resumed(times, start, self.state.unpack(stored)))
        return self.state.pack(state, lanes), jax.tree.unflatten(structure, tables)


class EstimatorStage:
    """What the two ways of running an estimator share: its state, and the metrics over a segment."""

    def __init__(self, study: Study, recurrence: Recurrence) -> None:
        self._recurrence, self._guarded = recurrence, bool(study.limits)
        self.estimate, scored = recurrence.output
        self._first_tally = metrics.first_tally(scored, Sums())
        self.state = Packing(recurrence.state)
        self.tally = Packing(jax.tree.map(lambda _: Leaf((), study.precision, True), self._first_tally))

    def _segment(self, given: Given, times: Timeline, stored: Tracked, loop: Callable[..., Any]) -> tuple[Tracked, Any]:
        """`loop(step, carry)` takes the samples in turn. It returns the last carry, and whatever else it has made."""
        lanes, numbers = stored.tally.shape[1], given.numbers
        start, advance = self._recurrence.begin(given, lanes)
        state = _resumed(times, start, self.state.unpack(stored.state))
        tally = _resumed(times, self._first_tally, self.tally.unpack(Packed(stored.tally, None)))

        def step(carry: Any, inputs: Any) -> Any:
            (state, sums, marks), (k, now) = carry, inputs
            state, (estimate, scored) = advance(state, now)
            counted = metrics.count(sums, marks, scored, k, numbers.band, numbers.deadline)
            return (state, *jax.tree.map(lambda value: jnp.broadcast_to(value, lanes), counted)), estimate

        (state, sums, marks), made = loop(step, (state, jax.tree.map(jnp.zeros_like, tally.lost), tally.totals.marks))
        tally = metrics.fold(tally, sums, marks, guarded=self._guarded)
        return Tracked(self.state.pack(state, lanes), self.tally.pack(tally, lanes).varying), made

    def totals(self, tallies: np.ndarray, slots: np.ndarray) -> Totals:
        """From `Tracked.tally` of many blocks, for these places among all their lanes."""
        numbers = tallies.transpose(1, 0, 2).reshape(tallies.shape[1], -1)
        return jax.tree.map(lambda values: values[slots], self.tally.unpack(Packed(numbers, None)).totals)


class ReaderStage(EstimatorStage):
    """The estimator with this label, reading a stream of such `instant`s."""

    def __init__(self, study: Study, label: str, given: Given, guarding: Guarding, instant: Instant) -> None:
        def build(given: Given) -> Any:
            tracker = _tracker(study, label, given, guarding)

            def step(state: Any, instant: Instant) -> Any:
                state, estimate, scored = tracker.step(state, instant)
                return state, (estimate._replace(voltage_v=None), scored)  # No trace shows it, and it is not free.

            return tracker.start(), step

        super().__init__(study, Recurrence(build, given, instant))

    def run(
        self, given: Given, times: Timeline, stored: Tracked, stream: Any, records: Any, estimates: list[Any]
    ) -> tuple[Tracked, list[Any]]:
        return self._segment(given, times, stored, partial(_scan_into, estimates, records, (times.numbers, stream)))


class LoneStage(EstimatorStage):
    """The estimator with this label, with a world of its own, for a wide block."""

    def __init__(self, study: Study, label: str, given: Given, guarding: Guarding) -> None:
        def build(given: Given) -> Any:
            world, tracker = _world(study, given, guarding), _tracker(study, label, given, guarding)

            def step(states: Any, now: Timeline) -> Any:
                true_state, instant = world.step(states[0], *now)
                state, _, scored = tracker.step(states[1], instant)
                return (true_state, state), (None, scored)

            return (world.start(), tracker.start()), step

        super().__init__(study, Recurrence(build, given, _time_leaves(study, varies=True)))

    def run(self, given: Given, times: Timeline, stored: Tracked) -> Tracked:
        # Each lane keeps its own clock, which XLA cannot tell is the same. On a GPU a shared one takes more launches.
        zeros = (given.first >> 31).astype(np.int32)
        samples, unroll = times.numbers.size, times.numbers.shape[1]
        if self.state.sizes.varying > _LARGE_STATE:
            unroll = math.gcd(unroll, _LARGE_STATES_UNROLL)
        elif self._first_tally.totals.marks.within_3_sigma is None:
            unroll = math.gcd(unroll, _OBSERVERS_UNROLL)
        turns, loads = samples // unroll, times.load.reshape(samples, -1)

        def loop(step: Callable[..., Any], carry: Any) -> Any:
            def one(turn: jax.Array, carry: Any) -> Any:
                for place in range(unroll):
                    sample = (zeros + turn) * unroll + place
                    k = times.numbers[0, 0] + sample
                    load = loads.at[sample].get(mode="promise_in_bounds", wrap_negative_indices=False)
                    carry, _ = step(carry, (k, Timeline(k, load)))
                return carry

            return lax.fori_loop(np.int32(0), np.int32(turns), one, carry), None

        return self._segment(given, times, stored, loop)[0]
