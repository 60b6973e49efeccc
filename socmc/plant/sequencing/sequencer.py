"""A sequencer decides when a scenario sleeps and which step it is in, as a cycler's program does.

The engine's ticks come in frames of one length. Only between two frames does a scenario sleep or begin a step. When
its step ends within a frame, it waits for the rest of that frame: its clock stands, and no estimator moves. So no
result depends on where the frames fall, except through which noise a sample gets.
"""

import statistics
from typing import NamedTuple, Protocol

import jax.numpy as jnp
import numpy as np

from socmc.array_types import Flag, MinMax, PyTree, Scalar
from socmc.plant.clock import Clock, as_int
from socmc.plant.regulator import Demand
from socmc.plant.truth import Truth
from socmc.profiles.schedule import GATE, SLEEP, Row, Schedule

_FRAME_LENGTHS = (16, 32, 64, 128)
_BETWEEN_FRAMES_TICKS = 5.0
"""The work between two frames was measured to cost as much as so many ticks."""
_WAITING_SHARE = 0.75
"""The share of a frame that a scenario waits, on average, after a row of its schedule has ended."""
_USUAL_STEP_S = 1800.0
"""Stands for the length of a step that has none of its own, and for the length of a log's stretches."""

ENDED = -1.0
"""The value of `SequencerState.samples_left` after a step has met one of its ends."""
CUT_OFF = -2.0
"""Its value after a step has emptied the cell."""


def frame_ticks(schedule: Schedule | None, period_s: float) -> int:
    """The length of frame that costs least. Short frames have more work between them, and long ones more waiting.

    A change here would give an unfinished sweep other noise.
    """
    usual_samples = _USUAL_STEP_S / period_s

    def samples_in(row: Row) -> float:
        if row.kind in (SLEEP, GATE):
            return 0
        return usual_samples if row.has_no_length else sum(row.length) / 2

    samples = statistics.fmean(map(samples_in, schedule.rows[:-1])) if schedule else usual_samples
    return min(_FRAME_LENGTHS, key=lambda ticks: samples * _BETWEEN_FRAMES_TICKS / ticks + _WAITING_SHARE * ticks)


class SequencerState(NamedTuple):
    clock: Clock
    samples_left: Scalar
    """The most samples that the present step still has. Unless that is above 0, the scenario waits."""
    just_woke: Scalar
    """1 if no sample has followed the start or the last sleep, and else 0."""
    is_over: Scalar
    """1 once the scenario has ended, and else 0."""
    position: PyTree = None
    """Whatever else the sequencer needs, to know where in its steps the scenario is."""


class StepNumbers(NamedTuple):
    """Steps of a duty, counted from 1 as they are written. 0 stands for none."""

    present: Scalar = 0.0
    stopped: Scalar = 0.0
    """The last step that was stopped short of its end. It is -1 if the run itself was stopped."""
    cut_off: Scalar = 0.0
    """The step in which the cell was empty or reached its cut-off."""


class Sequencer(Protocol):
    def start(self) -> SequencerState: ...

    def begin_frame(self, state: SequencerState, soc: MinMax, tick: Scalar) -> tuple[SequencerState, Scalar]:
        """Give a waiting scenario its next step. Also returns the sampling periods that it sleeps first."""

    def demand(self, state: SequencerState, later: Scalar) -> Demand:
        """What the load asks for, so many of the plant's steps after the next sample."""

    def has_ended(self, state: SequencerState, truth: Truth) -> Flag:
        """Whether the step is over before this sample, which is then not taken."""

    def position_after_sample(self, state: SequencerState) -> PyTree: ...

    def step_numbers(self, state: SequencerState) -> StepNumbers | None: ...


class LogSequencer:
    """Sleeps through the gaps of a log of so many `rows`, from the row `first` on.

    `gaps` has the first row of each gap, and the row after it.
    """

    def __init__(self, gaps: np.ndarray, rows: int, first: Scalar, steps_per_sample: int) -> None:
        self._gap_starts, self._gap_stops = (jnp.asarray(np.r_[edges, rows], np.int32) for edges in gaps.T)
        self._rows = rows
        self._first = as_int(first)
        self._steps_per_sample = steps_per_sample

    def start(self) -> SequencerState:
        return SequencerState(Clock(), samples_left=0.0, just_woke=1.0, is_over=0.0)

    def begin_frame(self, state: SequencerState, soc: MinMax, tick: Scalar) -> tuple[SequencerState, Scalar]:
        now = state.clock.periods
        row = self._first + now * self._steps_per_sample
        gap = jnp.searchsorted(self._gap_stops[:-1], row, side="right")

        def periods_to(later_row: Scalar) -> Scalar:
            return jnp.maximum(-((row - later_row) // self._steps_per_sample), 0)

        slept = jnp.where(row >= self._gap_starts[gap], periods_to(self._gap_stops[gap]), 0)
        samples_left = periods_to(self._gap_starts[gap]).astype(float)
        just_woke = jnp.where(slept > 0, 1.0, state.just_woke)
        is_over = jnp.where(row >= self._rows, 1.0, 0.0)
        return SequencerState(Clock.of(now + slept), samples_left, just_woke, is_over), slept

    def demand(self, state: SequencerState, later: Scalar) -> Demand:
        return Demand(0.0)

    def has_ended(self, state: SequencerState, truth: Truth) -> Flag:
        return jnp.asarray(False)

    def position_after_sample(self, state: SequencerState) -> None:
        return None

    def step_numbers(self, state: SequencerState) -> None:
        return None
