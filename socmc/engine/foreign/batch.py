"""Running the estimators outside JAX: a runner for each core, and on each a block's stream, a span at a time."""

import math
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, suppress
from typing import Any, NamedTuple

import jax
import numpy as np

from socmc.engine.devices import host_devices
from socmc.engine.foreign.program import ForeignProgram
from socmc.engine.layout import BLOCK, STYLES, Layout
from socmc.errors import InputError
from socmc.estimators.base import Estimate
from socmc.foreign import exchange
from socmc.foreign.pool import Halts, Starts, StatesLost, WorkerPool
from socmc.metrics.totals import CRASHED, TIMED_OUT, Sums, Tally, Totals, TuningSums
from socmc.scenarios.sampling import Draws
from socmc.sensors.signals import Stream
from socmc.study import Study

_ROUND_S = 2.0
"""A slow estimator gets only so much work at a time, so that progress shows and a lost runner costs little."""
_CHUNK_S = 60.0
"""Results are stored at least this often, so that an interrupted run loses no more."""


class Account(NamedTuple):
    """Of one scenario."""

    halt: int
    """As in `exchange`; 0 if it ran to its end."""
    time_s: float
    output: str


class _Round(NamedTuple):
    """A block for each runner, indexed [runner, ..., lane]."""

    draws: np.ndarray
    firsts: np.ndarray
    wanted: np.ndarray


class _Done(NamedTuple):
    """After a span."""

    stream: Stream
    soc: np.ndarray
    tally: Tally


def unheard(share: float = 0.0) -> None:
    """The progress that tells nobody."""


class ForeignBatch:
    def __init__(self, study: Study, devices: Sequence[Any], *, for_tuning: bool = False) -> None:
        self._study, self._layout = study, Layout(host_devices(devices), STYLES["narrow"], 1, BLOCK)
        self._builds = study.foreign
        for label, build in self._builds.items():
            if changed := build.changed_files():  # The run's record would have the hashes of code that did not run.
                raise InputError(
                    f"estimators.{label}: {changed[0]} has changed since the Study was made. Make it again."
                )
        self._pools = {label: self._pool(label) for label in self._builds}
        with self._precision():
            self._program = ForeignProgram(
                study, self._layout.devices, Sums(tuning=TuningSums() if for_tuning else None)
            )

    def _pool(self, label: str, *, keeps_output: bool = False) -> WorkerPool:
        launch = self._builds[label].launch
        return WorkerPool(f"estimators.{label}", launch, self._layout.rows, keeps_output=keeps_output)

    @property
    def chunk(self) -> int:
        """The most scenarios to run before storing them."""
        scenario_s = sum(build.trial.scenario_s(self._study.samples) for build in self._builds.values())
        return self._layout.rows * math.ceil(_CHUNK_S / max(scenario_s, 1e-9))

    def _precision(self) -> Any:
        return jax.enable_x64(self._study.precision == "float64")

    def totals(
        self,
        label: str,
        indices: np.ndarray,
        draws: Draws,
        heard: Callable[[float], None] = unheard,
        parameters: Mapping[str, float] | None = None,
    ) -> Totals:
        """As `Batch.totals`. `parameters` replace the estimator's own."""
        scenario_s = self._builds[label].trial.scenario_s(self._study.samples)
        most_lanes = math.ceil(_ROUND_S / max(scenario_s, _ROUND_S / BLOCK))
        rounds, slots = self._rounds(indices, draws, most_lanes)
        spans, finished, found = self._program.expected_spans, 0, list[Totals]()

        def waiting() -> None:
            heard((len(found) + min(finished / spans, 1)) / len(rounds))

        for each in rounds:
            halts = Halts.none(self._layout.rows)
            for done in self._spans(self._pools[label], label, each, halts, waiting, parameters):
                tally, finished = done.tally, finished + 1
            halted = np.select([halts.codes == exchange.TIMED_OUT, halts.codes != 0], [TIMED_OUT, CRASHED], 0)
            found.append(tally.totals._replace(halted=halted))
            finished = 0
        waiting()
        return jax.tree.map(lambda *values: np.concatenate(values).ravel()[slots], *found)

    def segments(self, label: str, first: int, draws: Draws, wanted: np.ndarray) -> Iterator[tuple[Stream, Estimate]]:
        """As `Batch.segments`. Only the `wanted` lanes are run, and the stream has only what traces show."""
        lanes = np.flatnonzero(wanted)
        (only,), slots = self._rounds(first + lanes, {name: values[lanes] for name, values in draws.items()}, BLOCK)
        for done in self._spans(self._pools[label], label, only, Halts.none(self._layout.rows)):
            soc = np.full((done.soc.shape[-1], BLOCK), np.nan, self._study.precision)
            soc[:, lanes] = done.soc.reshape(-1, len(soc))[slots].T
            stream = jax.tree.map(
                lambda values: np.broadcast_to(np.asarray(values)[0], (values.shape[1], BLOCK)), done.stream
            )
            yield stream, Estimate(soc, None)

    def account(self, label: str, scenario: int, draws: Draws) -> Account:
        """Run this one scenario again, and keep what the estimator prints."""
        (only,), (slot,) = self._rounds(np.array([scenario]), draws, 1)
        halts = Halts.none(self._layout.rows)
        with closing(self._pool(label, keeps_output=True)) as pool:
            with suppress(StatesLost):  # There were no others to lose.
                deque(self._attempt(pool, label, only, halts, unheard, None), maxlen=0)
            return Account(int(halts.codes.flat[slot]), self._time_s(only, slot, halts.ticks.flat[slot]), pool.output())

    def _time_s(self, work: _Round, lane: int, tick: int) -> float:
        """Of this tick, in a lane of the first runner."""
        world = self._program.first_world
        for times in self._program.spans() if self._study.is_paced else ():
            with self._precision():
                world, _, stream = self._program.simulate(world, work.draws, work.firsts, times)
            if tick < times.numbers.size:
                clock = np.broadcast_to(np.asarray(stream.instants.clock)[0, tick], BLOCK)
                return float(clock[lane]) * self._study.period_s
            tick -= times.numbers.size
        return tick * self._study.period_s

    def _rounds(self, indices: np.ndarray, draws: Draws, most_lanes: int) -> tuple[list[_Round], np.ndarray]:
        """The work, and each scenario's place among all its lanes.

        A block is cut into equal tasks if it has over `most_lanes`, or if runners would else be idle.
        """
        placing, runners = self._layout.place(indices), self._layout.rows
        block, lane = np.divmod(placing.slots, BLOCK)
        sizes = np.bincount(block)
        parts = np.minimum(np.maximum(-(-sizes // most_lanes), runners // len(sizes)), sizes)
        rank = np.arange(len(block)) - np.searchsorted(block, block)
        task = (np.cumsum(parts) - parts)[block] + rank * parts[block] // sizes[block]
        task_block = np.repeat(np.arange(len(sizes)), parts)
        task_block = np.pad(task_block, (0, -len(task_block) % runners), mode="edge")
        wanted = np.zeros((len(task_block), BLOCK), bool)
        wanted[task, lane] = True

        rounds = []
        for first in range(0, len(task_block), runners):
            blocks = task_block[first : first + runners]
            drawn = np.zeros((runners, len(self._study.uncertainty), BLOCK), self._study.precision)
            for place, name in enumerate(self._study.uncertainty):
                drawn[:, place] = draws[name][placing.sources[blocks]]
            rounds.append(_Round(drawn, placing.indices[blocks, 0].astype(np.uint32), wanted[first : first + runners]))
        return rounds, task * BLOCK + lane

    def _spans(
        self,
        pool: WorkerPool,
        label: str,
        work: _Round,
        halts: Halts,
        waiting: Callable[[], None] = unheard,
        parameters: Mapping[str, float] | None = None,
    ) -> Iterator[_Done]:
        """Each span once, although the round begins again whenever a runner is lost."""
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
    ) -> Iterator[_Done]:
        program, study = self._program, self._study
        values = list((parameters or study.designed[label].parameters).values())  # type: ignore[attr-defined]
        world, tally = program.first_world, program.first_tally
        from_saved = bool(study.fault and study.fault.restores)
        for place, times in enumerate(program.spans()):
            with self._precision():
                world, readings, stream = program.simulate(world, work.draws, work.firsts, times)
            span, guess, first_c = jax.tree.map(np.asarray, readings)
            span = span._replace(counts=span.counts * work.wanted, goes_on=span.goes_on * work.wanted)
            span = span if self._builds[label].takes_cells else span._replace(cells_v=None)
            soc = pool.run(
                span, None if place else Starts(study.period_s, values, guess, first_c, from_saved), halts, waiting
            )
            with self._precision():
                tally = program.score(tally, stream, soc, None if span.cells_v is None else pool.cell_socs(span), times)
            yield _Done(stream._replace(instants=stream.instants._replace(cells=None)), soc, tally)
            if not span.goes_on.any():
                return
