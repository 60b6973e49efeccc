"""The two compiled halves around a foreign estimator: the world that writes its samples, and the metrics.

Each device takes one block through one span of segments. Arrays have the device as their first axis.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from socmc.engine.arguments import Numbers, numbers_of
from socmc.engine.blocks.packing import Packed
from socmc.engine.blocks.stages import Given, Guarding, WorldStage, given_leaves, whole_draw
from socmc.engine.layout import BLOCK, STYLES, sharding, spread
from socmc.engine.timeline import Segments, Timeline
from socmc.estimators.scenario_model import told_temperature_c
from socmc.foreign import exchange
from socmc.foreign.pool import Events, Span
from socmc.metrics import totals as metrics
from socmc.metrics.totals import Scored, Sums, Tally
from socmc.scenarios.factors import Draw
from socmc.sensors.signals import Instant, Stream
from socmc.study import Study

_STYLE = STYLES["narrow"]
_CELL_TICKS = exchange.CELL_SPAN // 4
"""Cells times ticks in one span of a pack, unless one segment has more. That keeps an array of them to 16 MB."""


class Readings(NamedTuple):
    """What the estimator is given, by [lane, tick] or by lane. An axis along which nothing varies has one entry."""

    span: Span
    guess: Any
    first_temperature_c: Any


def _on_one_row(function: Any) -> Any:
    """For a function whose first argument and whose results have a row for each device."""

    def mapped(rows: Any, whole: Any) -> Any:
        return jax.tree.map(lambda value: value[None], function(*jax.tree.map(lambda value: value[0], rows), *whole))

    return mapped


def _by_lane(values: Any, dtype: Any = np.float32) -> jax.Array:
    """A runner takes one scenario after another, so each one's samples should lie together."""
    return jnp.atleast_2d(values).T.astype(dtype)


def _scored(error: Any, instant: Instant, cell_error: Any) -> Scored:
    """No sample counts as having a voltage, since none is predicted."""
    scored = Scored(error, 0.0, instant.live, 0.0, variance=None, cell_error=cell_error)
    return scored._replace(clock=instant.clock, fault_end=instant.fault_end)


def _cell_errors(instants: Instant, soc: Any, cell_socs: Any) -> Any:
    """By [tick, lane], as `soc` is. A cell for which the code gives no SOC has the pack's."""
    if not instants.spread:
        return None
    if cell_socs is None:
        return jnp.maximum(*(abs(soc - true) for true in instants.spread.soc))
    assert instants.cells
    cell_socs = cell_socs.transpose(1, 2, 0)
    return abs(jnp.where(jnp.isnan(cell_socs), soc[:, None], cell_socs) - instants.cells.soc).max(axis=1)


def _events(stream: Stream, draw: Draw) -> Events | None:
    instants, pauses, power = stream.instants, stream.pauses, stream.instants.power
    if not (pauses or power):
        return None

    def at_first_ticks(by_leg: jax.Array) -> jax.Array:
        ticks = len(instants.live)
        return jnp.pad(by_leg[:, None], ((0, 0), (0, ticks // len(by_leg) - 1), (0, 0))).reshape(ticks, -1)

    flags, soc = exchange.SKIPS * (1 - instants.live), draw["initial_guess"]
    slept_s = at_first_ticks(pauses.slept_s) if pauses else 0.0
    if pauses and pauses.saves is not None:
        flags += exchange.SAVES_FIRST * at_first_ticks(pauses.saves)
    if power:
        saves = 0 if power.saves is None else exchange.SAVES * power.saves
        flags += instants.live * (exchange.SKIPS * power.is_down + exchange.RESTARTS * power.restarts + saves)
        soc = soc if power.soc is None else (instants.live * power.restarts * power.soc).sum(axis=0)
    return Events(_by_lane(flags, np.int32), _by_lane(slept_s), jnp.broadcast_to(soc, BLOCK))


class ForeignProgram:
    """Build and call it under the study's precision. `zero` says which sums are kept."""

    def __init__(self, study: Study, devices: Sequence[Any], zero: Sums) -> None:
        self._study, rows = study, len(devices)
        numbers = numbers_of(study)._replace(gains=None)
        self._world = WorldStage(study, given_leaves(study, numbers, is_wide=False), Guarding())
        self._numbers = jax.device_put(numbers, sharding(devices, split=False))
        varying, common = self._world.state.sizes
        world = Packed(*(np.zeros(shape, study.precision) for shape in ((rows, varying, BLOCK), (rows, common))))
        instant, pause = self._world.stream
        tally = metrics.first_tally(_scored(0.0, instant, instant.spread and 0.0), zero, pause and pause.diary)
        tally = jax.tree.map(lambda value: np.full((rows, BLOCK), value, study.precision), tally)
        self.first_world, self.first_tally = jax.device_put((world, tally), sharding(devices, split=True))
        self._segments = Segments(study, _STYLE.unroll)
        self._gives_cells = bool(study.pack) and any(build.takes_cells for build in study.foreign.values())
        most_ticks = min(exchange.SPAN, _CELL_TICKS // study.pack.series) if study.pack else exchange.SPAN
        self.expected_spans = -(-self._segments.expected // max(most_ticks // self._segments.size, 1))
        self._per_span = -(-self._segments.expected // self.expected_spans)
        self._simulate = spread(_on_one_row(self._simulated), devices, _STYLE, split=1, whole=1)
        self._score = spread(_on_one_row(self._tallied), devices, _STYLE, split=1, whole=1)

    def spans(self) -> Iterator[Timeline]:
        """Of equal length, for as long as any scenario could go on."""
        for first in range(0, self._segments.most, self._per_span):
            yield self._segments.take(first, self._per_span)

    def simulate(
        self, world: Packed, draws: np.ndarray, firsts: np.ndarray, span: Timeline
    ) -> tuple[Packed, Readings, Stream]:
        """`draws` are by [device, factor, lane], and `firsts` are the indices of each block's first scenario.

        The stream, by [device, tick or leg, lane], has what metrics and traces need.
        """
        return self._simulate((world, draws, firsts), (self._numbers, span))

    def score(
        self, tally: Tally, stream: Stream, soc: np.ndarray, cell_socs: np.ndarray | None, span: Timeline
    ) -> Tally:
        """`soc` is by [device, lane, tick], and any `cell_socs` further by cell."""
        return self._score((tally, stream, soc, cell_socs), (self._numbers, span))

    def _simulated(self, world: Packed, draws: Any, first: Any, numbers: Numbers, span: Timeline) -> Any:
        study, ticks = self._study, span.numbers.size
        given = Given(numbers, dict(zip(study.uncertainty, draws)), first, jnp.arange(BLOCK, dtype=np.uint32))

        def tables(leaves: Any, *rows: int) -> Any:
            return jax.tree.map(lambda leaf: jnp.zeros(rows + leaf.shape + (BLOCK,) * leaf.varies), leaves)

        def joined(leaves: Any, segments: Any, rows: int) -> Any:
            return jax.tree.map(lambda leaf, values: values.reshape(rows, *leaf.shape, -1), leaves, segments)

        instant, pause = self._world.stream
        empty = Stream(tables(instant, *self._segments.shape), tables(pause, self._segments.legs))
        world, segments = lax.scan(lambda state, times: self._world.run(given, times, state, empty), world, span)
        stream = Stream(
            joined(instant, segments.instants, ticks), joined(pause, segments.pauses, ticks // study.rig.leg)
        )
        readings = self._readings(stream, whole_draw(study, given), span)
        instants = stream.instants._replace(temperature_c=None, stuck_c=None, power=None, drift=None)
        instants = instants._replace(
            cells=instants.cells._replace(voltage_v=None) if self._gives_cells and instants.cells else None
        )
        if not (study.is_paced or study.fault):
            instants = instants._replace(current_a=None, voltage_v=None, has_voltage=None)
        return world, readings, stream._replace(instants=instants)

    def _readings(self, stream: Stream, draw: Draw, span: Timeline) -> Readings:
        study, instants, ticks = self._study, stream.instants, span.numbers.size
        first_c = jnp.broadcast_to(told_temperature_c(study, draw), BLOCK)
        told_c = first_c if instants.sensed_c is None else told_temperature_c(study, draw, instants.sensed_c)
        voltage_v = instants.voltage_v
        if instants.has_voltage is not None:
            voltage_v = jnp.where(instants.has_voltage > 0, voltage_v, math.nan)
        if stream.pauses:
            goes_on = stream.pauses.diary.over[-1] == 0
            counts = jnp.where(goes_on, ticks, (instants.live * jnp.arange(1.0, ticks + 1)[:, None]).max(axis=0))
        else:
            counts = instants.live.sum(axis=0)
            goes_on = (counts == ticks) & (span.numbers[-1, -1, -1] + 1 < study.samples)
        read = Span(
            current_a=_by_lane(instants.current_a),
            voltage_v=_by_lane(voltage_v),
            temperature_c=_by_lane(told_c),
            counts=jnp.broadcast_to(counts, BLOCK).astype(np.int32),
            goes_on=jnp.broadcast_to(goes_on, BLOCK),
            events=_events(stream, draw),
            cells_v=self._cells_v(instants),
        )
        return Readings(read, jnp.broadcast_to(draw["initial_guess"], BLOCK), first_c)

    def _cells_v(self, instants: Instant) -> Any:
        if not (self._gives_cells and instants.cells):
            return None
        cells_v = instants.cells.voltage_v
        if instants.has_voltage is not None:
            cells_v = jnp.where(instants.has_voltage[:, None] > 0, cells_v, math.nan)
        return cells_v.transpose(2, 0, 1).astype(np.float32)

    def _tallied(
        self, tally: Tally, stream: Stream, soc: Any, cell_socs: Any, numbers: Numbers, span: Timeline
    ) -> Tally:
        def for_all_lanes(tree: Any) -> Any:
            return jax.tree.map(lambda value: jnp.broadcast_to(value, BLOCK), tree)

        def count(carry: Any, inputs: Any) -> Any:
            (sums, marks), (k, estimate, instant, cell_error) = carry, inputs
            scored = _scored(estimate - instant.soc_true, instant, cell_error)
            return for_all_lanes(metrics.count(sums, marks, scored, k, numbers.band, numbers.deadline)), None

        diary = stream.pauses and for_all_lanes(jax.tree.map(lambda values: values[-1], stream.pauses.diary))

        def segment(tally: Tally, inputs: Any) -> Any:
            start = (jax.tree.map(jnp.zeros_like, tally.lost), tally.totals.marks)
            return metrics.fold(tally, *lax.scan(count, start, inputs, unroll=_STYLE.unroll)[0], diary), None

        ks = span.numbers.reshape(len(span.numbers), -1)
        by_tick = (soc.T, stream.instants._replace(cells=None), _cell_errors(stream.instants, soc.T, cell_socs))
        by_segment = jax.tree.map(lambda values: values.reshape(*ks.shape, -1), by_tick)
        return lax.scan(segment, tally, (ks, *by_segment))[0]
