"""A plant under a sequencer, and the record of how its run has gone."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from socmc.algebra import as_floats, kept_unless, shared
from socmc.array_types import Columns, PyTree, Scalar
from socmc.numerics.stepper import Stepper
from socmc.plant.build import plant_of
from socmc.plant.clock import Clock, PlantTime
from socmc.plant.log import LogPlant, LogWithModelError
from socmc.plant.sequencing.duty import DutySequencer
from socmc.plant.sequencing.sequencer import CUT_OFF, ENDED, LogSequencer, Sequencer, SequencerState, StepNumbers
from socmc.plant.setup import PlantSetup
from socmc.plant.truth import PlantCondition, Truth
from socmc.scenarios.factors import Draw
from socmc.scenarios.noise import Noise


class RunStatus(NamedTuple):
    """How one scenario's run has gone so far. A log has no steps."""

    clock: Clock
    is_over: Scalar
    slept: Scalar
    """All its sleep, in sampling periods."""
    steps: StepNumbers | None


def status_columns(status: RunStatus, period_s: float) -> Columns:
    """The results that are the same for every estimator, from the final status of many scenarios in NumPy."""
    columns = {"duration_s": status.clock.seconds(period_s), "asleep_s": status.slept.astype(float) * period_s}
    if status.steps:
        columns["stopped_step"] = status.steps.stopped.astype(np.int32)
        columns["cut_off_step"] = status.steps.cut_off.astype(np.int32)
    return columns


class SequencedState(NamedTuple):
    plant: PyTree
    sequencer: SequencerState
    slept: Scalar


class TickTruth(NamedTuple):
    """What was true in one tick."""

    truth: Truth
    now: PlantTime
    live: Scalar
    """1 for a sample, and 0 while the scenario waits."""
    later_v: jax.Array
    """The voltage at each of the plant's further steps before the next sample."""


class SequencedPlant(Stepper[SequencedState, Scalar, TickTruth, Scalar, Scalar]):
    """One scenario's cell or pack under a duty, or its log with sleep. Both steps take the tick's number."""

    def __init__(self, setup: PlantSetup, draw: Draw, noise: Noise) -> None:
        self._plant = plant_of(setup, draw, noise)
        self._sequencer = _sequencer_of(setup, draw, noise)
        self._steps_per_sample = setup.steps_per_sample
        self._period_s = setup.period_s

    def start(self) -> SequencedState:
        return as_floats(SequencedState(self._plant.start(), self._sequencer.start(), 0.0))

    def status(self, state: SequencedState) -> RunStatus:
        sequencer = state.sequencer
        steps = self._sequencer.step_numbers(sequencer)
        return RunStatus(sequencer.clock, sequencer.is_over, state.slept, steps)

    def condition(self, state: SequencedState, tick: Scalar) -> PlantCondition:
        return self._plant.condition(state.plant, self._time(state, tick))

    def begin_frame(self, state: SequencedState, tick: Scalar) -> tuple[SequencedState, Scalar]:
        """Begin the next step if the last has ended. The output is the time that was slept, in seconds."""
        before = self._time(state, tick)
        soc = self._plant.condition(state.plant, before).soc
        sequencer, slept = self._sequencer.begin_frame(state.sequencer, soc, tick)
        slept_s = slept.astype(float) * self._period_s
        state = as_floats(state._replace(sequencer=sequencer, slept=state.slept + slept))
        if isinstance(self._plant, LogPlant | LogWithModelError):
            return state, slept_s

        now = self._time(state, tick)
        plant: PyTree = kept_unless(slept > 0, as_floats(self._plant.asleep(state.plant, before, slept_s)), state.plant)
        plant = self._plant.regulating(plant, now, self._sequencer.demand(state.sequencer, 0.0))
        return as_floats(state._replace(plant=plant)), slept_s

    def step(self, state: SequencedState, tick: Scalar) -> tuple[SequencedState, TickTruth]:
        """Take one sample. A scenario that waits, or whose step ends here, keeps its state."""
        sequencer = state.sequencer
        now = self._time(state, tick)
        plant, truth = self._plant.step(state.plant, now, self._sequencer.demand(sequencer, 0.0))
        plant, later_v = self._up_to_next_sample(plant, sequencer, now)
        samples_left, live = self._counted(sequencer, truth, now)

        moved = (plant, 0.0, self._sequencer.position_after_sample(sequencer))
        plant, just_woke, position = kept_unless(
            live > 0, moved, (state.plant, sequencer.just_woke, sequencer.position)
        )
        clock = Clock(sequencer.clock.high, sequencer.clock.low + live)
        sequencer = SequencerState(clock, samples_left, just_woke, sequencer.is_over, position)
        return as_floats(SequencedState(plant, sequencer, state.slept)), TickTruth(truth, now, live, later_v)

    def _time(self, state: SequencedState, tick: Scalar) -> PlantTime:
        steps = self._steps_per_sample
        return PlantTime(state.sequencer.clock.rounded * steps, tick * steps, state.sequencer.just_woke > 0)

    def _up_to_next_sample(self, plant: PyTree, sequencer: SequencerState, now: PlantTime) -> tuple[PyTree, jax.Array]:
        """The plant's state after its further steps in this sampling period, and the voltage at each."""
        if self._steps_per_sample == 1:
            return plant, jnp.zeros(0)

        def one_step(plant: PyTree, later: Scalar) -> tuple[PyTree, Scalar]:
            plant, truth = self._plant.step(plant, now.later(later), self._sequencer.demand(sequencer, later))
            return as_floats((plant, truth.sensed_v))

        return lax.scan(one_step, as_floats(plant), jnp.arange(1.0, self._steps_per_sample))

    def _counted(self, sequencer: SequencerState, truth: Truth, now: PlantTime) -> tuple[Scalar, Scalar]:
        """The samples that the step has left after this tick; and 1 if the tick is a sample, or else 0."""
        before = sequencer.samples_left
        has_ended = self._sequencer.has_ended(sequencer, truth)
        left = jnp.where(has_ended, ENDED, jnp.where(truth.usable, before - 1, CUT_OFF))
        left = shared(jnp.where(before > 0, left, before))
        # The first sample after a sleep counts even if the cell is empty, or the sleep would never be judged.
        counts = (left >= 0) | ((left == CUT_OFF) & now.just_woke)
        return left, shared(jnp.where((before > 0) & counts, 1.0, 0.0))


def _sequencer_of(setup: PlantSetup, draw: Draw, noise: Noise) -> Sequencer:
    if setup.schedule:
        return DutySequencer(setup.schedule, setup.steps_per_sample, draw, noise)
    recording = setup.recording
    assert recording and recording.sleeps is not None
    return LogSequencer(recording.sleeps, len(recording.soc), recording.first_sample(draw), setup.steps_per_sample)
