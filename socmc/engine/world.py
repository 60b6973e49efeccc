"""What is true in one scenario and what its sensors report. No estimator acts on it, so all of them can share it."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from socmc.algebra import Scalar, plus
from socmc.estimators.base import as_floats
from socmc.estimators.guard import Limits, screened, screened_temperature
from socmc.scenarios.factors import Draw
from socmc.scenarios.noise import Noise
from socmc.scenarios.plant import Plant, first_temperature_c
from socmc.scenarios.recorded import RecordedPlant
from socmc.scenarios.sensors import Sensors, SensorState
from socmc.study import Study


class Instant(NamedTuple):
    """One sample of the stream that estimators read and are scored against."""

    current_a: Scalar
    voltage_v: Scalar
    has_voltage: Scalar | None
    """1 or 0; None if no voltage is ever missing."""
    temperature_c: Scalar | None
    """The true one; None if it stays at its first value."""
    soc_true: Scalar
    live: Scalar
    """1 until the scenario is over, and then 0. NaN from a reading on that is outside the limits being watched."""


class WorldState(NamedTuple):
    plant: Any
    sensors: SensorState
    live: Scalar


def with_constants(study: Study, draw: Draw) -> Draw:
    return {**{name: float(value) for name, value in study.constants.items()}, **draw}


def told_temperature_c(study: Study, draw: Draw, true_c: Scalar | None = None) -> Scalar:
    """What an estimator is told while the cell is at this temperature, or else at its first."""
    if true_c is None and study.recording:
        true_c = RecordedPlant(study.recording, draw).first_temperature_c
    elif true_c is None:
        true_c = first_temperature_c(draw, study.logged_temperature_c)
    return draw.get("model_temperature_c", plus(true_c, draw.get("temperature_bias_c", 0.0)))


class World:
    """A true cell or a measured log, and its sensors. `draw` includes the study's constants."""

    def __init__(self, study: Study, draw: Draw, noise: Noise, watched: Limits | None = None) -> None:
        self._study, self._draw, self._watched = study, draw, watched
        self._plant: Plant | RecordedPlant
        if study.recording:
            self._plant = RecordedPlant(study.recording, draw)
        else:
            steps, logged_c = len(study.load), study.logged_temperature_c
            self._plant = Plant(study.true_cell, study.dt_s, steps, draw, study.shapes, noise, logged_c)
        self._sensors = Sensors(study.dt_s, study.lag_steps, draw, study.shapes, noise)

    def start(self) -> WorldState:
        return as_floats(WorldState(self._plant.init(), self._sensors.init(), self._watching_temperature(1.0, None)))

    def _watching_temperature(self, live: Scalar, true_c: Scalar | None) -> Scalar:
        if not (self._watched and self._study.senses_temperature):
            return live
        is_bad = screened_temperature(self._watched, told_temperature_c(self._study, self._draw, true_c), 0.0)[1]
        return jnp.where(is_bad & (live > 0), math.nan, live)

    def step(self, state: WorldState, k: Scalar, load: jax.Array) -> tuple[WorldState, Instant]:
        """Sample number `k`, and then the plant's steps up to the next sample."""
        first = k * self._study.steps_per_sample
        plant, truth = self._plant.step(state.plant, first, load[0])
        sensors, sample = self._sensors.measure(state.sensors, first, truth)
        hidden = as_floats((plant, self._sensors.remember(sensors, first, truth)))
        if len(load) > 1:
            hidden = lax.scan(self._between_samples, hidden, (first + jnp.arange(1, len(load)), load[1:]))[0]
        plant, sensors = hidden
        in_run, is_first = (jnp.where(holds, 1.0, 0.0) for holds in (k < self._study.samples, k == 0))
        live = state.live * jnp.where(truth.usable, in_run, is_first)
        if self._watched:
            found = screened(self._watched, sample, 0.0)
            live = jnp.where((found.bad_current | found.bad_voltage) & (live > 0), math.nan, live)
        if self._plant.heats_or_cools:
            live = self._watching_temperature(live, truth.temperature_c)
        instant = Instant(
            current_a=sample.current_a,
            voltage_v=sample.voltage_v,
            has_voltage=None if sample.valid is True else sample.valid,
            temperature_c=truth.temperature_c if self._plant.heats_or_cools else None,
            soc_true=truth.soc,
            live=live,
        )
        return as_floats((WorldState(plant, sensors, live), instant))

    def _between_samples(self, hidden: tuple[Any, SensorState], inputs: Any) -> Any:
        plant, truth = self._plant.step(hidden[0], *inputs)
        return as_floats((plant, self._sensors.remember(hidden[1], inputs[0], truth))), None
