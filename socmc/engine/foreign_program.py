"""The two compiled halves around a foreign estimator: the world that writes its samples, and the metrics.

Each device takes one block through one span of segments. Arrays have the device as their first axis.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from socmc.engine import metrics
from socmc.engine.layout import BLOCK, STYLES, sharding, spread
from socmc.engine.metrics import Scored, Sums, Tally
from socmc.engine.numbers import Numbers, numbers_of
from socmc.engine.packing import Packed
from socmc.engine.stages import Given, Guarding, WorldStage, given_leaves, whole_draw
from socmc.engine.timeline import Timeline, timeline
from socmc.engine.world import Instant, told_temperature_c
from socmc.foreign.exchange import SPAN
from socmc.study import Study

_STYLE = STYLES["narrow"]


class Readings(NamedTuple):
    """What the estimator is given, by [lane, sample] or by lane. An axis along which nothing varies has one entry."""

    current_a: Any
    voltage_v: Any
    """NaN where it is missing."""
    temperature_c: Any
    counts: Any
    guess: Any
    first_temperature_c: Any


class Truth(NamedTuple):
    """What it is scored against, by [sample, lane]."""

    soc: Any
    live: Any


def _on_one_row(function: Any) -> Any:
    """For a function whose first argument and whose results have a row for each device."""

    def mapped(rows: Any, whole: Any) -> Any:
        return jax.tree.map(lambda value: value[None], function(*jax.tree.map(lambda value: value[0], rows), *whole))

    return mapped


def _by_lane(values: Any) -> jax.Array:
    """A runner takes one scenario after another, so each one's samples should lie together."""
    return jnp.atleast_2d(values).T.astype(np.float32)


def _scored(error: Any, live: Any) -> Scored:
    """No sample counts as having a voltage, since none is predicted."""
    return Scored(error, 0.0, live, has_voltage=0.0, variance=None)


def _spans(times: Timeline) -> list[Timeline]:
    """Of equal length. The last is padded past the run's end."""
    segments, *shape = times.numbers.shape
    count = -(-segments // (SPAN // math.prod(shape)))
    padded = -(-segments // count) * count
    numbers = np.arange(padded * math.prod(shape), dtype=times.numbers.dtype).reshape(padded, *shape)
    load = np.pad(times.load, [(0, padded - segments)] + [(0, 0)] * (times.load.ndim - 1))
    return list(map(Timeline, np.split(numbers, count), np.split(load, count)))


class ForeignProgram:
    """Build and call it under the study's precision. `zero` says which sums are kept."""

    def __init__(self, study: Study, devices: Sequence[Any], zero: Sums) -> None:
        self._study, rows = study, len(devices)
        numbers = numbers_of(study)._replace(gains=None)
        self._world = WorldStage(study, given_leaves(study, numbers, is_wide=False), Guarding())
        self._numbers = jax.device_put(numbers, sharding(devices, split=False))
        varying, common = self._world.state.sizes
        world = Packed(*(np.zeros(shape, study.precision) for shape in ((rows, varying, BLOCK), (rows, common))))
        tally = metrics.first_tally(_scored(0.0, 0.0), zero)
        tally = jax.tree.map(lambda value: np.full((rows, BLOCK), value, study.precision), tally)
        self.first_world, self.first_tally = jax.device_put((world, tally), sharding(devices, split=True))
        self.spans = _spans(timeline(study, _STYLE.unroll))
        self._simulate = spread(_on_one_row(self._simulated), devices, _STYLE, split=1, whole=1)
        self._score = spread(_on_one_row(self._tallied), devices, _STYLE, split=1, whole=1)

    def simulate(
        self, world: Packed, draws: np.ndarray, firsts: np.ndarray, span: Timeline
    ) -> tuple[Packed, Readings, Truth]:
        """`draws` are by [device, factor, lane], and `firsts` are the indices of each block's first scenario."""
        return self._simulate((world, draws, firsts), (self._numbers, span))

    def score(self, tally: Tally, truth: Truth, soc: np.ndarray, span: Timeline) -> Tally:
        """`soc` is by [device, lane, sample]."""
        return self._score((tally, truth, soc), (self._numbers, span))

    def _simulated(self, world: Packed, draws: Any, first: Any, numbers: Numbers, span: Timeline) -> Any:
        study, samples = self._study, span.numbers.size
        given = Given(numbers, dict(zip(study.uncertainty, draws)), first, jnp.arange(BLOCK, dtype=np.uint32))
        empty = jax.tree.map(
            lambda leaf: jnp.zeros(span.numbers.shape[1:] + (BLOCK,) * leaf.varies), self._world.instant
        )
        world, segments = lax.scan(lambda state, times: self._world.run(given, times, state, empty), world, span)
        stream: Instant = jax.tree.map(lambda values: values.reshape(samples, -1), segments)

        draw = whole_draw(study, given)
        first_c = jnp.broadcast_to(told_temperature_c(study, draw), BLOCK)
        told_c = first_c if stream.temperature_c is None else told_temperature_c(study, draw, stream.temperature_c)
        voltage_v = stream.voltage_v
        if stream.has_voltage is not None:
            voltage_v = jnp.where(stream.has_voltage > 0, voltage_v, math.nan)
        readings = Readings(
            current_a=_by_lane(stream.current_a),
            voltage_v=_by_lane(voltage_v),
            temperature_c=_by_lane(told_c),
            counts=jnp.broadcast_to(stream.live.sum(axis=0), BLOCK).astype(np.int32),
            guess=jnp.broadcast_to(draw["initial_guess"], BLOCK),
            first_temperature_c=first_c,
        )
        return world, readings, Truth(stream.soc_true, stream.live)

    def _tallied(self, tally: Tally, truth: Truth, soc: Any, numbers: Numbers, span: Timeline) -> Tally:
        def count(carry: Any, inputs: Any) -> Any:
            (sums, marks), (k, estimate, (soc_true, live)) = carry, inputs
            scored = _scored(estimate - soc_true, live)
            counted = metrics.count(sums, marks, scored, k, numbers.band, numbers.deadline)
            return jax.tree.map(lambda value: jnp.broadcast_to(value, BLOCK), counted), None

        def segment(tally: Tally, inputs: Any) -> Any:
            start = (jax.tree.map(jnp.zeros_like, tally.lost), tally.totals.marks)
            return metrics.fold(tally, *lax.scan(count, start, inputs, unroll=_STYLE.unroll)[0]), None

        ks = span.numbers.reshape(len(span.numbers), -1)
        by_segment = jax.tree.map(lambda values: values.reshape(*ks.shape, -1), (soc.T, truth))
        return lax.scan(segment, tally, (ks, *by_segment))[0]
