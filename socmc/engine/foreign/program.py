"""The two compiled halves around an estimator in C or Python: the plant that writes its samples, and the metrics.

Each device takes one block through one span of segments. Arrays have the device as their first axis.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.typing import DTypeLike

from socmc.array_types import Array, PyTree, Scalar
from socmc.engine.blocks.arguments import Arguments, BlockInputs, arguments_of
from socmc.engine.blocks.packing import Packed
from socmc.engine.blocks.stages import GuardMode, PlantStage
from socmc.engine.layout import BLOCK, STYLES, on_devices, sharding
from socmc.engine.segments import Segments
from socmc.engine.step import Carry, for_each_lane
from socmc.estimators.scenario_model import model_temperature_c
from socmc.foreign import exchange
from socmc.foreign.pool import Events, Span
from socmc.metrics.pack import worst_cell_error
from socmc.metrics.totals import RunningTotals, ScoredSample, Sums, first_totals
from socmc.numerics.lanes import Leaf, Leaves
from socmc.plant.build import first_temperature_c
from socmc.plant.clock import Tick
from socmc.scenarios.factors import Draw
from socmc.sensors.signals import Signals, Stream
from socmc.study.plan import Situation

_STYLE = STYLES["narrow"]
_CELL_TICKS = exchange.CELL_SPAN // 4
"""The most cells times ticks in one span of a pack, unless one segment has more. That keeps their array to 16 MB."""


class WorkerInputs(NamedTuple):
    """What the estimator is given, by [lane, tick] or by lane. An axis along which nothing varies has one entry."""

    span: Span
    guess: Array
    first_temperature_c: Array


class _ToCount(NamedTuple):
    """What the metrics need of each tick."""

    number: Array
    soc: Array
    signals: Signals
    cell_error: Array


class ForeignProgram:
    """Build it and call it under the situation's precision.

    `zero` says which sums are kept. With `gives_cells`, the estimator is given the voltage of each of a pack's cells.
    With `gives_charger`, it gets the charger's state even in a run that has no other events.
    """

    def __init__(
        self, situation: Situation, devices: Sequence[jax.Device], zero: Sums, *, gives_cells: bool, gives_charger: bool
    ) -> None:
        self._situation = situation
        self._gives_cells = gives_cells
        self._gives_charger = gives_charger
        arguments = arguments_of(situation, {})._replace(gains=None)
        both = (arguments, arguments.without_fault())
        self._arguments, self._without_fault = jax.device_put(both, sharding(devices, split=False))
        self._plant = PlantStage(
            situation, BlockInputs.leaves(situation.sampling.drawn, arguments, is_wide=False), GuardMode()
        )
        self.first_state, self.first_totals = jax.device_put(
            self._starts(len(devices), zero), sharding(devices, split=True)
        )

        self._segments = Segments(situation, _STYLE.unroll)
        pack = situation.plant.pack
        most_ticks = min(exchange.SPAN, _CELL_TICKS // pack.series) if pack else exchange.SPAN
        self.expected_spans = -(-self._segments.expected // max(most_ticks // self._segments.size, 1))
        self._segments_per_span = -(-self._segments.expected // self.expected_spans)
        self._simulate = on_devices(_on_one_row(self._simulated), devices, _STYLE, split=1, whole=1)
        self._score = on_devices(_on_one_row(self._scored), devices, _STYLE, split=1, whole=1)

    def spans(self) -> Iterator[Tick]:
        """The ticks of one span after another, for as long as any scenario could go on."""
        for first in range(0, self._segments.most, self._segments_per_span):
            yield self._segments.take(first, self._segments_per_span)

    def simulate(
        self, state: Packed, draws: np.ndarray, firsts: np.ndarray, ticks: Tick, *, without_fault: bool = False
    ) -> tuple[Packed, WorkerInputs, Stream]:
        """`draws` are indexed [device, factor, lane], and `firsts` are the indices of each block's first scenario.

        The stream is indexed [device, tick or frame, lane], and has what the metrics and the traces need.
        """
        return self._simulate(
            (state, draws, firsts), (self._without_fault if without_fault else self._arguments, ticks)
        )

    def score(
        self,
        running: RunningTotals,
        state: Packed,
        stream: Stream,
        soc: np.ndarray,
        cell_socs: np.ndarray | None,
        ticks: Tick,
    ) -> RunningTotals:
        """`state` is the plant's at the end. `soc` is indexed [device, lane, tick], and `cell_socs` further by cell."""
        return self._score((running, state, stream, soc, cell_socs), (self._arguments, ticks))

    def _starts(self, rows: int, zero: Sums) -> tuple[Packed, RunningTotals]:
        precision = self._situation.precision
        varying, common = self._plant.state.sizes
        state = Packed(np.zeros((rows, varying, BLOCK), precision), np.zeros((rows, common), precision))
        signals, frames = self._plant.stream
        scored = _as_scored(0.0, signals, signals.spread and 0.0)
        running = first_totals(scored, zero, frames and frames.status, self._plant.reach_leaves)
        return state, jax.tree.map(lambda value: np.full((rows, BLOCK), value, precision), running)

    def _simulated(
        self, state: Packed, draws: jax.Array, first: Scalar, arguments: Arguments, ticks: Tick
    ) -> tuple[Packed, WorkerInputs, Stream]:
        situation = self._situation
        drawn = dict(zip(situation.sampling.drawn, draws))
        inputs = BlockInputs(arguments, drawn, first, jnp.arange(BLOCK, dtype=np.uint32))
        leaves = self._plant.stream
        empty = Stream(_zeros(leaves.signals, *self._segments.shape), _zeros(leaves.frames, self._segments.frames))
        state, segments = lax.scan(lambda state, ticks: self._plant.run(inputs, ticks, state, empty), state, ticks)
        count = ticks.number.size
        stream = Stream(
            _joined(leaves.signals, segments.signals, count),
            _joined(leaves.frames, segments.frames, count // situation.timing.frame_ticks),
        )
        return state, self._worker_inputs(stream, inputs.draw(situation.sampling), ticks), self._kept(stream)

    def _kept(self, stream: Stream) -> Stream:
        """The stream without what neither the metrics nor a trace reads."""
        signals = stream.signals._replace(temperature_c=None, stuck_c=None, reboot=None, drift=None, charger=None)
        cells = signals.cells._replace(voltage_v=None) if self._gives_cells and signals.cells else None
        signals = signals._replace(cells=cells)
        if not (self._situation.timing.has_own_clock or self._situation.sensors.fault):
            signals = signals._replace(current_a=None, voltage_v=None, has_voltage=None)
        return stream._replace(signals=signals)

    def _worker_inputs(self, stream: Stream, draw: Draw, ticks: Tick) -> WorkerInputs:
        signals = stream.signals
        count = ticks.number.size
        first_c = jnp.broadcast_to(model_temperature_c(draw, first_temperature_c(self._situation.plant, draw)), BLOCK)
        temperature_c = first_c if signals.sensed_c is None else model_temperature_c(draw, signals.sensed_c)
        voltage_v = signals.voltage_v
        if signals.has_voltage is not None:
            voltage_v = jnp.where(signals.has_voltage > 0, voltage_v, math.nan)
        if stream.frames:
            goes_on = stream.frames.status.is_over[-1] == 0
            counts = jnp.where(goes_on, count, (signals.live * jnp.arange(1.0, count + 1)[:, None]).max(axis=0))
        else:
            counts = signals.live.sum(axis=0)
            goes_on = (counts == count) & (ticks.number[-1, -1, -1] + 1 < self._situation.timing.samples)
        span = Span(
            current_a=_by_lane(signals.current_a),
            voltage_v=_by_lane(voltage_v),
            temperature_c=_by_lane(temperature_c),
            counts=jnp.broadcast_to(counts, BLOCK).astype(np.int32),
            goes_on=jnp.broadcast_to(goes_on, BLOCK),
            events=_events(stream, draw, self._gives_charger),
            cells_v=self._cells_v(signals),
        )
        return WorkerInputs(span, jnp.broadcast_to(draw["initial_guess"], BLOCK), first_c)

    def _cells_v(self, signals: Signals) -> jax.Array | None:
        if not (self._gives_cells and signals.cells):
            return None
        cells_v = signals.cells.voltage_v
        if signals.has_voltage is not None:
            cells_v = jnp.where(signals.has_voltage[:, None] > 0, cells_v, math.nan)
        return cells_v.transpose(2, 0, 1).astype(np.float32)

    def _scored(
        self,
        running: RunningTotals,
        state: Packed,
        stream: Stream,
        soc: jax.Array,
        cell_socs: Array,
        arguments: Arguments,
        ticks: Tick,
    ) -> RunningTotals:
        status, reach = None, self._plant.reach(state)
        if stream.frames:
            status = for_each_lane(jax.tree.map(lambda values: values[-1], stream.frames.status), BLOCK)

        def one_tick(carry: Carry, now: _ToCount) -> tuple[Carry, None]:
            scored = _as_scored(now.soc - now.signals.soc_true, now.signals, now.cell_error)
            return carry.after_tick(None, scored, now.number, arguments.rule, BLOCK), None

        def one_segment(running: RunningTotals, its_ticks: _ToCount) -> tuple[RunningTotals, None]:
            carry = Carry.at_segment_start(None, running)._replace(status=status)
            return lax.scan(one_tick, carry, its_ticks, unroll=_STYLE.unroll)[0].at_segment_end(running, reach), None

        numbers = ticks.number.reshape(len(ticks.number), -1)
        by_tick = (soc.T, stream.signals._replace(cells=None), _cell_errors(stream.signals, soc.T, cell_socs))
        by_segment = jax.tree.map(lambda values: values.reshape(*numbers.shape, -1), by_tick)
        return lax.scan(one_segment, running, _ToCount(numbers, *by_segment))[0]


def _on_one_row(function: Callable[..., PyTree]) -> Callable[[PyTree, PyTree], PyTree]:
    """The function with two groups of arguments. The first group and the results have a row for each device."""

    def mapped(rows: PyTree, whole: PyTree) -> PyTree:
        own = jax.tree.map(lambda value: value[0], rows)
        return jax.tree.map(lambda value: value[None], function(*own, *whole))

    return mapped


def _zeros(leaves: Leaves, *rows: int) -> PyTree:
    def table(leaf: Leaf) -> jax.Array:
        return jnp.zeros((*rows, *leaf.shape, *([BLOCK] if leaf.varies else [])))

    return jax.tree.map(table, leaves)


def _joined(leaves: Leaves, segments: PyTree, rows: int) -> PyTree:
    return jax.tree.map(lambda leaf, values: values.reshape(rows, *leaf.shape, -1), leaves, segments)


def _by_lane(values: Array, dtype: DTypeLike = np.float32) -> jax.Array:
    """A worker takes one scenario after another, so each scenario's samples should lie together."""
    return jnp.atleast_2d(values).T.astype(dtype)


def _as_scored(error: Array, signals: Signals, cell_error: Array) -> ScoredSample:
    """No sample counts as having a voltage, since the estimator predicts none."""
    return ScoredSample(
        error=error,
        residual_v=0.0,
        live=signals.live,
        has_voltage=0.0,
        variance=None,
        clock=signals.clock,
        fault_end=signals.fault_end,
        cell_error=cell_error,
        soc_true=signals.soc_true,
    )


def _cell_errors(signals: Signals, soc: jax.Array, cell_socs: jax.Array | None) -> jax.Array | None:
    """The worst cell's error, indexed [tick, lane]. A cell for which the code gives no SOC has the pack's."""
    if cell_socs is None or not signals.spread:
        return worst_cell_error(signals, soc)
    assert signals.cells
    cell_socs = cell_socs.transpose(1, 2, 0)
    return abs(jnp.where(jnp.isnan(cell_socs), soc[:, None], cell_socs) - signals.cells.soc).max(axis=1)


def _events(stream: Stream, draw: Draw, gives_charger: bool) -> Events | None:
    """The sleeps, the reboot and the charger, as foreign/exchange.py describes them."""
    signals, frames = stream
    reboot = signals.reboot
    if not (frames or reboot or (gives_charger and signals.charger is not None)):
        return None

    def at_first_ticks(by_frame: jax.Array) -> jax.Array:
        ticks = len(signals.live)
        return jnp.pad(by_frame[:, None], ((0, 0), (0, ticks // len(by_frame) - 1), (0, 0))).reshape(ticks, -1)

    flags = exchange.SKIPS * (1 - signals.live)
    if signals.charger is not None:
        flags += exchange.CHARGER_UNIT * signals.charger
    restart_soc = draw["initial_guess"]
    slept_s = at_first_ticks(frames.slept_s) if frames else 0.0
    if frames and frames.saves is not None:
        flags += exchange.SAVES_FIRST * at_first_ticks(frames.saves)
    if reboot:
        saves = 0 if reboot.saves is None else exchange.SAVES * reboot.saves
        flags += signals.live * (exchange.SKIPS * reboot.is_down + exchange.RESTARTS * reboot.restarts + saves)
        if reboot.soc is not None:
            restart_soc = (signals.live * reboot.restarts * reboot.soc).sum(axis=0)
    return Events(_by_lane(flags, np.int32), _by_lane(slept_s), jnp.broadcast_to(restart_soc, BLOCK))
