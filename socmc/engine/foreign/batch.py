"""Running the estimators in C or Python. Each core has a worker, which takes one block's signals a span at a time."""

import math
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, suppress
from typing import NamedTuple

import jax
import numpy as np

from socmc.engine.devices import host_devices, in_precision
from socmc.engine.foreign.program import ForeignProgram
from socmc.engine.layout import BLOCK, STYLES, Layout
from socmc.errors import InputError
from socmc.estimators.base import Estimate
from socmc.foreign import exchange
from socmc.foreign.base import Foreign
from socmc.foreign.pool import Halts, Starts, StatesLost, WorkerPool
from socmc.metrics.totals import CRASHED, TIMED_OUT, TUNING_SUMS, RunningTotals, Sums, Totals
from socmc.scenarios.sampling import Draws
from socmc.sensors.signals import Stream
from socmc.study.plan import Plan

_ROUND_S = 2.0
"""A slow estimator gets only so much work at a time, so that progress shows and a lost worker costs little."""
_CHUNK_S = 60.0
"""Results are stored at least this often, so that an interrupted run loses no more."""


class ScenarioOutput(NamedTuple):
    """How one scenario ended, and what the code printed in it."""

    halt: int
    """The cause, as foreign/exchange.py numbers them. It is 0 if the code ran to the end."""
    time_s: float
    output: str


class _Round(NamedTuple):
    """A block for each worker, indexed [worker, ..., lane]."""

    draws: np.ndarray
    firsts: np.ndarray
    wanted: np.ndarray
    without_fault: bool = False


class _SpanResult(NamedTuple):
    stream: Stream
    soc: np.ndarray
    running: RunningTotals


def ignore_progress(share: float = 0.0) -> None:
    """Takes the place of a function that shows progress."""


class ForeignBatch:
    """Runs the estimators in C or Python of a plan that has one situation."""

    def __init__(self, plan: Plan, devices: Sequence[jax.Device], *, for_tuning: bool = False) -> None:
        self._situation = plan.situation
        self._timing = plan.situation.timing
        self._precision = plan.situation.precision
        self._estimators = plan.estimators
        self._builds = plan.builds
        self._layout = Layout(host_devices(devices), STYLES["narrow"], 1, BLOCK)
        for label, build in self._builds.items():
            if changed := build.changed_files():  # The run's record would have the hashes of code that did not run.
                raise InputError(
                    f"estimators.{label}: {changed[0]} has changed since the Study was made. Make it again."
                )
        self._pools = {label: self._pool(label) for label in self._builds}
        zero = TUNING_SUMS if for_tuning else Sums()
        gives_cells = bool(plan.situation.plant.pack) and any(build.takes_cells for build in self._builds.values())
        gives_charger = any(build.trial.hooks & exchange.TAKES_CHARGER for build in self._builds.values())
        with in_precision(self._precision):
            self._program = ForeignProgram(
                plan.situation, self._layout.devices, zero, gives_cells=gives_cells, gives_charger=gives_charger
            )

    def _pool(self, label: str, *, keeps_output: bool = False) -> WorkerPool:
        launch = self._builds[label].launch
        return WorkerPool(f"estimators.{label}", launch, self._layout.rows, keeps_output=keeps_output)

    @property
    def chunk(self) -> int:
        """The most scenarios to run before storing them."""
        scenario_s = sum(build.trial.scenario_s(self._timing.samples) for build in self._builds.values())
        return self._layout.rows * math.ceil(_CHUNK_S / max(scenario_s, 1e-9))

    def totals(
        self,
        label: str,
        indices: np.ndarray,
        draws: Draws,
        on_progress: Callable[[float], None] = ignore_progress,
        parameters: Mapping[str, float] | None = None,
        *,
        without_fault: bool = False,
    ) -> Totals:
        """As `Batch.totals`. `parameters` replace the estimator's own."""
        scenario_s = self._builds[label].trial.scenario_s(self._timing.samples)
        most_lanes = math.ceil(_ROUND_S / max(scenario_s, _ROUND_S / BLOCK))
        rounds, slots = self._rounds(indices, draws, most_lanes)
        found: list[Totals] = []
        finished = 0

        def waiting() -> None:
            on_progress((len(found) + min(finished / self._program.expected_spans, 1)) / len(rounds))

        for each in (work._replace(without_fault=without_fault) for work in rounds):
            halts = Halts.none(self._layout.rows)
            for done in self._spans(self._pools[label], label, each, halts, waiting, parameters):
                running = done.running
                finished += 1
            halted = np.select([halts.codes == exchange.TIMED_OUT, halts.codes != 0], [TIMED_OUT, CRASHED], 0)
            found.append(running.totals._replace(halted=halted))
            finished = 0
        waiting()
        return jax.tree.map(lambda *values: np.concatenate(values).ravel()[slots], *found)

    def segments(self, label: str, first: int, draws: Draws, wanted: np.ndarray) -> Iterator[tuple[Stream, Estimate]]:
        """As `Batch.segments`. Only the `wanted` lanes are run, and the stream has only what traces show."""
        lanes = np.flatnonzero(wanted)
        (only,), slots = self._rounds(first + lanes, {name: values[lanes] for name, values in draws.items()}, BLOCK)
        for done in self._spans(self._pools[label], label, only, Halts.none(self._layout.rows)):
            soc = np.full((done.soc.shape[-1], BLOCK), np.nan, self._precision)
            soc[:, lanes] = done.soc.reshape(-1, len(soc))[slots].T
            stream = jax.tree.map(
                lambda values: np.broadcast_to(np.asarray(values)[0], (values.shape[1], BLOCK)), done.stream
            )
            yield stream, Estimate(soc, None)

    def output_of(self, label: str, scenario: int, draws: Draws) -> ScenarioOutput:
        """Run this one scenario again, and keep what the estimator prints."""
        (only,), (slot,) = self._rounds(np.array([scenario]), draws, 1)
        halts = Halts.none(self._layout.rows)
        with closing(self._pool(label, keeps_output=True)) as pool:
            with suppress(StatesLost):  # There were no others to lose.
                deque(self._attempt(pool, label, only, halts, ignore_progress, None), maxlen=0)
            return ScenarioOutput(
                int(halts.codes.flat[slot]), self._time_s(only, slot, halts.ticks.flat[slot]), pool.output()
            )

    def _time_s(self, work: _Round, lane: int, tick: int) -> float:
        """The time of this tick, in a lane of the first worker."""
        state = self._program.first_state
        for ticks in self._program.spans() if self._timing.has_own_clock else ():
            with in_precision(self._precision):
                state, _, stream = self._program.simulate(state, work.draws, work.firsts, ticks)
            if tick < ticks.number.size:
                clock = np.broadcast_to(np.asarray(stream.signals.clock)[0, tick], BLOCK)
                return float(clock[lane]) * self._timing.period_s
            tick -= ticks.number.size
        return tick * self._timing.period_s

    def _rounds(self, indices: np.ndarray, draws: Draws, most_lanes: int) -> tuple[list[_Round], np.ndarray]:
        """The work, and each scenario's place among all its lanes.

        A block is cut into equal tasks if it has over `most_lanes`, or if workers would else be idle.
        """
        placing, workers = self._layout.place(indices), self._layout.rows
        block, lane = np.divmod(placing.slots, BLOCK)
        sizes = np.bincount(block)
        parts = np.minimum(np.maximum(-(-sizes // most_lanes), workers // len(sizes)), sizes)
        rank = np.arange(len(block)) - np.searchsorted(block, block)
        task = (np.cumsum(parts) - parts)[block] + rank * parts[block] // sizes[block]
        task_block = np.repeat(np.arange(len(sizes)), parts)
        task_block = np.pad(task_block, (0, -len(task_block) % workers), mode="edge")
        wanted = np.zeros((len(task_block), BLOCK), bool)
        wanted[task, lane] = True

        rounds = []
        for first in range(0, len(task_block), workers):
            blocks = task_block[first : first + workers]
            drawn = np.zeros((workers, len(self._situation.sampling.drawn), BLOCK), self._precision)
            for place, name in enumerate(self._situation.sampling.drawn):
                drawn[:, place] = draws[name][placing.sources[blocks]]
            rounds.append(_Round(drawn, placing.indices[blocks, 0].astype(np.uint32), wanted[first : first + workers]))
        return rounds, task * BLOCK + lane

    def _spans(
        self,
        pool: WorkerPool,
        label: str,
        work: _Round,
        halts: Halts,
        waiting: Callable[[], None] = ignore_progress,
        parameters: Mapping[str, float] | None = None,
    ) -> Iterator[_SpanResult]:
        """Each span once, although the round begins again whenever a worker is lost."""
        given = 0
        while True:
            with suppress(StatesLost):
                for place, done in enumerate(self._attempt(pool, label, work, halts, waiting, parameters)):
                    if place == given:
                        given += 1
                        yield done
                return

    def _attempt(
        self,
        pool: WorkerPool,
        label: str,
        work: _Round,
        halts: Halts,
        waiting: Callable[[], None],
        parameters: Mapping[str, float] | None,
    ) -> Iterator[_SpanResult]:
        """Run the round from its start. It raises `StatesLost` if a scenario ends a whole worker."""
        program = self._program
        estimator = self._estimators[label]
        assert isinstance(estimator, Foreign)
        values = list((parameters or estimator.parameters or {}).values())
        state, running = program.first_state, program.first_totals
        fault = self._situation.sensors.fault
        from_saved = bool(fault and fault.restores)
        for place, ticks in enumerate(program.spans()):
            with in_precision(self._precision):
                state, inputs, stream = program.simulate(
                    state, work.draws, work.firsts, ticks, without_fault=work.without_fault
                )
            span, guess, first_c = jax.tree.map(np.asarray, inputs)
            span = span._replace(counts=span.counts * work.wanted, goes_on=span.goes_on * work.wanted)
            span = span if self._builds[label].takes_cells else span._replace(cells_v=None)
            starts = None if place else Starts(self._timing.period_s, values, guess, first_c, from_saved)
            soc = pool.run(span, starts, halts, waiting)
            with in_precision(self._precision):
                running = program.score(
                    running, state, stream, soc, None if span.cells_v is None else pool.cell_socs(span), ticks
                )
            yield _SpanResult(stream._replace(signals=stream.signals._replace(cells=None)), soc, running)
            if not span.goes_on.any():
                return
