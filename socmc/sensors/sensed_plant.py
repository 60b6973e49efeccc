"""One scenario's plant with its sensors and its fault. No estimator acts on it, so they can all share its signals."""

import math
from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax

from socmc.algebra import as_floats, kept_unless, shared
from socmc.array_types import PyTree, Scalar
from socmc.estimators.guard import Limits, screened, screened_temperature
from socmc.estimators.scenario_model import ModelSetup, model_temperature_c
from socmc.numerics.cell_loop import MIN_MAX, SUM, over_cells
from socmc.numerics.stepper import Stepper
from socmc.plant.build import first_temperature_c, plant_of
from socmc.plant.clock import PlantTime, Tick
from socmc.plant.reach import Reach, ReachRecorder
from socmc.plant.sequencing.sequenced_plant import SequencedPlant, TickTruth
from socmc.plant.setup import PlantSetup
from socmc.plant.truth import CellValues, Truth
from socmc.scenarios.factors import Draw
from socmc.scenarios.noise import Noise
from socmc.sensors.charger_signal import as_signal, charger_at_step, charger_in_row
from socmc.sensors.faults import FaultInjector, FaultState
from socmc.sensors.readings import PackSensors, Sensors, SensorState
from socmc.sensors.setup import SensorSetup
from socmc.sensors.signals import FrameStart, Signals


class FrontEndState(NamedTuple):
    sensors: SensorState
    fault: FaultState | None


class SensedState(NamedTuple):
    plant: PyTree
    front_end: FrontEndState
    live: Scalar
    """`Signals.live` of the last sample."""
    reach: Reach
    charger: Scalar | None = None
    """Under a duty, what `charger_in_row` gave for the last sample."""


SensedPlant = Stepper[SensedState, Tick, Signals, Scalar, FrameStart]


def sensed_plant(
    plant: PlantSetup, sensors: SensorSetup, model: ModelSetup, draw: Draw, noise: Noise, watched: Limits | None = None
) -> SensedPlant:
    """`draw` includes the study's constants. A reading outside the `watched` limits makes `Signals.live` NaN."""
    kind = _OnOwnClock if sensors.timing.has_own_clock else _OnCommonClock
    first_c = first_temperature_c(plant, draw)
    recorder = ReachRecorder(plant, None if sensors.temperature_changes else first_c)
    return kind(plant, _FrontEnd(sensors, model, draw, noise, first_c, watched), recorder, draw, noise)


class _FrontEnd:
    """From the truth to the signals: the sensors, then the fault, and then the watch for bad readings."""

    def __init__(
        self, setup: SensorSetup, model: ModelSetup, draw: Draw, noise: Noise, first_c: Scalar, watched: Limits | None
    ) -> None:
        self.setup = setup
        self.sensors = PackSensors(setup, draw, noise, setup.cells) if setup.cells else Sensors(setup, draw, noise)
        self.injector = FaultInjector(setup.fault, setup, model, draw, first_c) if setup.fault else None
        self._draw = draw
        self._first_c = first_c
        self._watched = watched
        self._senses_temperature = model.senses_temperature

    def first_state(self, plant: PyTree, reach: Reach) -> SensedState:
        front_end = FrontEndState(self.sensors.start(), self.injector.start() if self.injector else None)
        return as_floats(SensedState(plant, front_end, self._watch_temperature(1.0, self._first_c), reach))

    def read(
        self, state: FrontEndState, now: PlantTime, clock: Scalar, truth: Truth, live: Scalar
    ) -> tuple[FrontEndState, Signals]:
        sensors, sample = self.sensors.measure(state.sensors, now, truth)
        signals = Signals(
            current_a=sample.current_a,
            voltage_v=sample.voltage_v,
            has_voltage=None if sample.valid is True else sample.valid,
            temperature_c=truth.temperature_c if self.setup.temperature_changes else None,
            soc_true=truth.soc,
            live=live,
            drift=truth.drift,
            spread=truth.spread,
            reported_soc=truth.reported_soc,
        )
        fault = state.fault
        if self.injector and fault:
            fault, signals = self.injector.corrupt(fault, clock, signals)
        if truth.cells:
            signals = _with_mean_voltage(signals, truth.cells._replace(voltage_v=signals.voltage_v))
        if self.injector and fault:
            fault, signals = self.injector.mark(fault, clock, signals)

        if self._watched:
            found = screened(self._watched, signals.sample, 0.0, signals.read_v)
            live = jnp.where((found.bad_current | found.bad_voltage) & (live > 0), math.nan, live)
        if self.setup.temperature_changes:
            live = self._watch_temperature(live, truth.temperature_c)
        return FrontEndState(self.sensors.remember(sensors, now, truth.sensed_v), fault), signals._replace(live=live)

    def _watch_temperature(self, live: Scalar, true_c: Scalar) -> Scalar:
        if not (self._watched and self._senses_temperature):
            return live
        is_bad = screened_temperature(self._watched, model_temperature_c(self._draw, true_c), 0.0)[1]
        return jnp.where(is_bad & (live > 0), math.nan, live)


def _with_mean_voltage(signals: Signals, cells: CellValues) -> Signals:
    reductions = {"sum": SUM, "ends": MIN_MAX}
    found = over_cells(lambda voltage_v: (None, dict.fromkeys(reductions, voltage_v)), cells.voltage_v, reductions)[1]
    return signals._replace(voltage_v=found["sum"] / len(cells.voltage_v), cells=cells, read_v=found["ends"])


class _OnCommonClock(SensedPlant):
    """Under a prescribed load or along a log without sleep. Every tick is a sample, until the scenario is over."""

    def __init__(
        self, setup: PlantSetup, front_end: _FrontEnd, recorder: ReachRecorder, draw: Draw, noise: Noise
    ) -> None:
        self._plant = plant_of(setup, draw, noise)
        self._charger_at = partial(charger_at_step, setup, draw)
        self._front_end = front_end
        self._recorder = recorder
        self._timing = front_end.setup.timing

    def start(self) -> SensedState:
        return self._front_end.first_state(self._plant.start(), self._recorder.start())

    def step(self, state: SensedState, tick: Tick) -> tuple[SensedState, Signals]:
        """Take the sample, and then the plant's steps up to the next sample."""
        now = PlantTime.at(tick.number * self._timing.steps_per_sample)
        plant, truth = self._plant.step(state.plant, now, tick.load_a[0])
        in_run, is_first = (
            jnp.where(holds, 1.0, 0.0) for holds in (tick.number < self._timing.samples, tick.number == 0)
        )
        live = state.live * jnp.where(truth.usable, in_run, is_first)  # The first sample counts even if it is the last.
        front_end, signals = self._front_end.read(state.front_end, now, tick.number, truth, live)
        signals = signals._replace(charger=self._charger_at(now.step))
        reach = self._recorder.after_tick(state.reach, truth, tick.number, live)

        plant, sensors = as_floats((plant, front_end.sensors))
        if len(tick.load_a) > 1:
            further = (now.step + jnp.arange(1, len(tick.load_a)), tick.load_a[1:])
            plant, sensors = lax.scan(self._step_between_samples, (plant, sensors), further)[0]
        return as_floats((SensedState(plant, front_end._replace(sensors=sensors), signals.live, reach), signals))

    def begin_frame(self, state: SensedState, tick: Scalar) -> tuple[SensedState, FrameStart]:
        raise TypeError("Scenarios that share one clock have no frames.")

    def _step_between_samples(
        self, states: tuple[PyTree, SensorState], step_and_load: tuple[Scalar, Scalar]
    ) -> tuple[tuple[PyTree, SensorState], None]:
        plant, sensors = states
        step, load_a = step_and_load
        now = PlantTime.at(step)
        plant, truth = self._plant.step(plant, now, load_a)
        return as_floats((plant, self._front_end.sensors.remember(sensors, now, truth.sensed_v))), None


class _OnOwnClock(SensedPlant):
    """Under a duty, or along a log with sleep."""

    def __init__(
        self, setup: PlantSetup, front_end: _FrontEnd, recorder: ReachRecorder, draw: Draw, noise: Noise
    ) -> None:
        self._plant = SequencedPlant(setup, draw, noise)
        self._setup = setup
        self._draw = draw
        self._front_end = front_end
        self._recorder = recorder

    def start(self) -> SensedState:
        state = self._front_end.first_state(self._plant.start(), self._recorder.start())
        has_charger = self._setup.schedule and self._setup.charger is not None
        return as_floats(state._replace(charger=0.0)) if has_charger else state

    def step(self, state: SensedState, tick: Tick) -> tuple[SensedState, Signals]:
        clock = state.plant.sequencer.clock.rounded
        plant, true = self._plant.step(state.plant, tick.number)
        front_end, signals = self._front_end.read(state.front_end, true.now, clock, true.truth, state.live * true.live)

        sensors = front_end.sensors
        further = len(true.later_v)
        for later in range(max(further - self._front_end.setup.lag_steps, 0), further):
            sensors = self._front_end.sensors.remember(sensors, true.now.later(1 + later), true.later_v[later])
        front_end = kept_unless(true.live > 0, front_end._replace(sensors=sensors), state.front_end)
        live = shared(signals.live)
        last_live = jnp.where(true.live > 0, live, state.live)  # The state needs it only to keep the watch's NaN.
        reach = self._recorder.after_tick(state.reach, true.truth, clock, true.live)
        charger, signal = self._charger(state, true)
        signals = signals._replace(live=live, clock=clock, charger=signal)
        return as_floats((SensedState(plant, front_end, last_live, reach, charger), signals))

    def _charger(self, state: SensedState, true: TickTruth) -> tuple[Scalar | None, Scalar | None]:
        """The next `SensedState.charger`, and the signal."""
        if state.charger is None:
            return None, charger_at_step(self._setup, self._draw, true.now.step)
        row = state.plant.sequencer.position.step.row
        charger = charger_in_row(self._setup, row, state.charger, true.truth.current_a)
        charger = jnp.where(true.live > 0, charger, state.charger)
        return charger, as_signal(charger)

    def begin_frame(self, state: SensedState, tick: Scalar) -> tuple[SensedState, FrameStart]:
        plant, slept_s = self._plant.begin_frame(state.plant, tick)
        frame = FrameStart(slept_s, sensed_c=None, saves=None, status=self._plant.status(plant))
        if self._front_end.setup.temperature_changes:
            frame = frame._replace(sensed_c=self._plant.condition(plant, tick).sensed_c)
        if self._front_end.injector and state.front_end.fault:
            before = state.plant.sequencer.clock.rounded
            after = plant.sequencer.clock.rounded
            frame = self._front_end.injector.begin_frame(state.front_end.fault, before, after, frame)
        return as_floats((state._replace(plant=plant, reach=self._recorder.after_sleep(state.reach, slept_s)), frame))
