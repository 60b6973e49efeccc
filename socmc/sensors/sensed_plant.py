"""What is true in one scenario and what its sensors report. No estimator acts on it, so all of them can share it."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from socmc.algebra import as_floats, kept_unless, shared, widened
from socmc.array_types import Scalar
from socmc.estimators.guard import Limits, screened, screened_temperature
from socmc.estimators.scenario_model import told_temperature_c
from socmc.plant.clock import Moment
from socmc.plant.truth import Cells, Truth
from socmc.scenarios.factors import Draw
from socmc.scenarios.noise import Noise
from socmc.sensors.faults import Mishaps, MishapState
from socmc.sensors.readings import PackSensors, Sensors, SensorState
from socmc.sensors.signals import Instant, Pause
from socmc.study import Study


class Readout(NamedTuple):
    sensors: SensorState
    mishaps: MishapState | None


class WorldState(NamedTuple):
    plant: Any
    readout: Readout
    live: Scalar


def with_constants(study: Study, draw: Draw) -> Draw:
    return {**{name: float(value) for name, value in study.constants.items()}, **draw}


def world_of(study: Study, draw: Draw, noise: Noise, watched: Limits | None = None) -> "World | PacedWorld":
    """`draw` includes the study's constants."""
    return (PacedWorld if study.is_paced else World)(study, draw, noise, watched)


def _with_mean_voltage(instant: Instant, cells: Cells) -> Instant:
    def gather(so_far: Any, voltage_v: Scalar) -> Any:
        return (so_far[0] + voltage_v, widened(so_far[1], voltage_v)), None

    total_v, extent_v = lax.scan(gather, as_floats((0.0, (math.inf, -math.inf))), cells.voltage_v)[0]
    return instant._replace(voltage_v=total_v / len(cells.voltage_v), cells=cells, read_v=extent_v)


class _Observed:
    """The sensors of a true cell or a measured log, their faults, and the watch on their readings."""

    def __init__(self, study: Study, draw: Draw, noise: Noise, watched: Limits | None) -> None:
        self._study, self._draw, self._watched, self._heats_or_cools = study, draw, watched, study.heats_or_cools
        wiring = (study.dt_s, study.lag_steps, draw, study.shapes, noise)
        self._sensors = PackSensors(*wiring, study.pack.series) if study.pack else Sensors(*wiring)
        self._mishaps = Mishaps(study, draw) if study.fault else None

    def _started(self, plant: Any) -> WorldState:
        readout = Readout(self._sensors.init(), self._mishaps.start() if self._mishaps else None)
        return as_floats(WorldState(plant, readout, self._watching_temperature(1.0, None)))

    def _watching_temperature(self, live: Scalar, true_c: Scalar | None) -> Scalar:
        if not (self._watched and self._study.senses_temperature):
            return live
        is_bad = screened_temperature(self._watched, told_temperature_c(self._study, self._draw, true_c), 0.0)[1]
        return jnp.where(is_bad & (live > 0), math.nan, live)

    def _read(
        self, readout: Readout, now: Moment, clock: Scalar, truth: Truth, live: Scalar
    ) -> tuple[Readout, Instant]:
        sensors, sample = self._sensors.measure(readout.sensors, now, truth)
        instant = Instant(
            current_a=sample.current_a,
            voltage_v=sample.voltage_v,
            has_voltage=None if sample.valid is True else sample.valid,
            temperature_c=truth.temperature_c if self._heats_or_cools else None,
            soc_true=truth.soc,
            live=live,
            drift=truth.drift,
            spread=truth.spread,
        )
        mishaps = readout.mishaps
        if self._mishaps and mishaps:
            mishaps, instant = self._mishaps.spoil(mishaps, clock, instant)
        if truth.cells:
            instant = _with_mean_voltage(instant, truth.cells._replace(voltage_v=instant.voltage_v))
        if self._mishaps and mishaps:
            mishaps, instant = self._mishaps.signal(mishaps, clock, instant)
        if self._watched:
            found = screened(self._watched, instant.sample, 0.0, instant.read_v)
            live = jnp.where((found.bad_current | found.bad_voltage) & (live > 0), math.nan, live)
        if self._heats_or_cools:
            live = self._watching_temperature(live, truth.temperature_c)
        return Readout(self._sensors.remember(sensors, now, truth.sensed_v), mishaps), instant._replace(live=live)


class World(_Observed):
    """Under a prescribed load or along a log, where all scenarios keep one time."""

    def __init__(self, study: Study, draw: Draw, noise: Noise, watched: Limits | None) -> None:
        self._plant = study.rig.plant(draw, noise)
        super().__init__(study, draw, noise, watched)

    def start(self) -> WorldState:
        return self._started(self._plant.init())

    def step(self, state: WorldState, k: Scalar, load: jax.Array) -> tuple[WorldState, Instant]:
        """Sample number `k`, and then the plant's steps up to the next sample."""
        now = Moment.at(k * self._study.steps_per_sample)
        plant, truth = self._plant.step(state.plant, now, load[0])
        in_run, is_first = (jnp.where(holds, 1.0, 0.0) for holds in (k < self._study.samples, k == 0))
        live = state.live * jnp.where(truth.usable, in_run, is_first)
        readout, instant = self._read(state.readout, now, k, truth, live)
        hidden = as_floats((plant, readout.sensors))
        if len(load) > 1:
            hidden = lax.scan(self._between_samples, hidden, (now.step + jnp.arange(1, len(load)), load[1:]))[0]
        plant, sensors = hidden
        return as_floats((WorldState(plant, readout._replace(sensors=sensors), instant.live), instant))

    def _between_samples(self, hidden: tuple[Any, SensorState], inputs: Any) -> Any:
        now, load_a = Moment.at(inputs[0]), inputs[1]
        plant, truth = self._plant.step(hidden[0], now, load_a)
        return as_floats((plant, self._sensors.remember(hidden[1], now, truth.sensed_v))), None


class PacedWorld(_Observed):
    """Under a duty, or along a log with sleep. `pause` comes before each leg of ticks."""

    def __init__(self, study: Study, draw: Draw, noise: Noise, watched: Limits | None) -> None:
        self._life = study.rig.life(draw, noise)
        super().__init__(study, draw, noise, watched)

    def start(self) -> WorldState:
        return self._started(self._life.start())

    def pause(self, state: WorldState, tick: Scalar) -> tuple[WorldState, Pause]:
        life, slept_s = self._life.turn(state.plant, tick)
        pause = Pause(slept_s, None, None, self._life.diary(life))
        if self._heats_or_cools:
            pause = pause._replace(
                sensed_c=self._life.plant.condition(life.plant, self._life.moment(life, tick)).sensed_c
            )
        if self._mishaps and state.readout.mishaps:
            clocks = (state.plant.pace.clock.rounded, life.pace.clock.rounded)
            pause = self._mishaps.pause(state.readout.mishaps, *clocks, pause)
        return as_floats((state._replace(plant=life), pause))

    def step(self, state: WorldState, tick: Scalar, load: None) -> tuple[WorldState, Instant]:
        clock = state.plant.pace.clock.rounded
        life, lived = self._life.step(state.plant, tick)
        live = state.live * lived.live
        readout, instant = self._read(state.readout, lived.now, clock, lived.truth, live)
        sensors = readout.sensors
        for later in range(max(len(lived.later_v) - self._study.lag_steps, 0), len(lived.later_v)):
            sensors = self._sensors.remember(sensors, lived.now.later(1 + later), lived.later_v[later])
        readout = kept_unless(lived.live > 0, readout._replace(sensors=sensors), state.readout)
        live = shared(instant.live)
        mark = jnp.where(lived.live > 0, live, state.live)  # The state's `live` only keeps the watch's NaN.
        return as_floats((WorldState(life, readout, mark), instant._replace(live=live, clock=clock)))
