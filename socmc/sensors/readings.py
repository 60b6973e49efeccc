"""What the sensors of one scenario make of the truth."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtri

from socmc.algebra import plus, select, times, total
from socmc.array_types import Array, Scalar, Vector
from socmc.estimators.base import Sample
from socmc.numerics.cell_loop import map_cells
from socmc.plant.clock import PlantTime
from socmc.plant.truth import Truth
from socmc.scenarios.factors import Draw
from socmc.scenarios.noise import Noise
from socmc.scenarios.spread import scattered
from socmc.sensors.setup import SensorSetup


class SensorState(NamedTuple):
    past_voltages: Vector
    """The true voltage at the plant's latest steps, newest first."""
    last_current: Scalar | None


class Sensors:
    """The errors act in this order: lag; gain, bias, drift and noise; quantisation; the dead band; and loss."""

    def __init__(self, setup: SensorSetup, draw: Draw, noise: Noise) -> None:
        self._setup = setup
        self._dt_s = setup.timing.dt_s
        self._lag_steps = setup.lag_steps
        self._draw = draw
        self._noise = noise
        self._thresholds = {name: ndtri(draw[name]) for name in ("voltage_dropout", "current_dropout") if name in draw}

    def start(self) -> SensorState:
        return SensorState((0.0,) * self._lag_steps, 0.0 if "current_dropout" in self._draw else None)

    def remember(self, state: SensorState, now: PlantTime, voltage_v: Scalar) -> SensorState:
        """Note the voltage of this step. Before the start, or before waking, the voltage was the first one."""
        past = (voltage_v, *(select(now.just_woke, voltage_v, v) for v in state.past_voltages))
        return state._replace(past_voltages=past[: self._lag_steps])

    def measure(self, state: SensorState, now: PlantTime, truth: Truth) -> tuple[SensorState, Sample]:
        current = self._read("current", "a", truth.current_a, now)
        if "current_deadband_a" in self._draw:
            current = jnp.where(abs(current) < self._draw["current_deadband_a"], 0.0, current)
        voltage = self._voltage(state, now, truth.sensed_v)
        lost = {
            name: self._noise.happens(name, now.noise_index, threshold) for name, threshold in self._thresholds.items()
        }
        if state.last_current is not None:
            current = jnp.where(lost["current_dropout"] & ~now.just_woke, state.last_current, current)
            state = state._replace(last_current=current)
        valid = truth.has_voltage & ~lost["voltage_dropout"] if "voltage_dropout" in lost else truth.has_voltage
        return state, Sample(current, select(valid, voltage, 0.0), valid)

    def _voltage(self, state: SensorState, now: PlantTime, true_v: Scalar) -> Scalar:
        return self._read("voltage", "v", self._lagged(state, now, true_v), now)

    def _lagged(self, state: SensorState, now: PlantTime, voltage: Scalar) -> Scalar:
        if not self._lag_steps:
            return voltage
        lag, history = self._draw["voltage_lag_s"] / self._dt_s, (voltage, *state.past_voltages)
        change = total(jnp.clip(lag - j, 0, 1) * (old - new) for j, (new, old) in enumerate(zip(history, history[1:])))
        return voltage + jnp.where(now.just_woke, 0.0, change)

    def _read(self, sensor: str, unit: str, true: Scalar, now: PlantTime) -> Scalar:
        draw, time_s = self._draw, now.step * self._dt_s
        error = plus(
            draw.get(f"{sensor}_bias_{unit}", 0.0), times(draw.get(f"{sensor}_drift_{unit}_per_h", 0.0), time_s / 3600)
        )
        for name, size in (
            (f"{sensor}_noise_{unit}", 1.0),
            (f"{sensor}_noise_relative", abs(true)),
            (f"{sensor}_noise_damped_{unit}", jnp.exp(-time_s / self._setup.damping_time_s)),
        ):
            if name in draw:
                error = plus(error, times(draw[name], size) * self._noise.normal(name, now.noise_index))
        value = plus(times(draw.get(f"{sensor}_gain", 1.0), true), error)
        if (quantum := draw.get(f"{sensor}_quantum_{unit}")) is not None:
            value = jnp.where(quantum > 0, jnp.round(value / jnp.where(quantum > 0, quantum, 1.0)) * quantum, value)
        return value


class PackSensors(Sensors):
    """A sample has a voltage for each of so many `cells`, with its own bias and noise. They go missing together."""

    def __init__(self, setup: SensorSetup, draw: Draw, noise: Noise, cells: int) -> None:
        super().__init__(setup, draw, noise)
        self._cells = cells
        self._offsets_v = scattered(draw, noise, "voltage_spread_v", cells) if "voltage_spread_v" in draw else None

    def start(self) -> SensorState:
        return super().start()._replace(past_voltages=(jnp.zeros(self._cells),) * self._lag_steps)

    def _voltage(self, state: SensorState, now: PlantTime, true_v: Array) -> Array:
        def one_cell(cell: tuple[Scalar, Scalar | None, Vector, Scalar]) -> Scalar:
            index, offset_v, past_voltages, voltage_v = cell
            draw = {name: value for name, value in self._draw.items() if "dropout" not in name}
            if offset_v is not None:
                draw["voltage_bias_v"] = plus(draw.get("voltage_bias_v", 0.0), offset_v)
            own = Sensors(self._setup, draw, self._noise.of_cell(index))
            return own._voltage(SensorState(past_voltages, None), now, voltage_v)

        return map_cells(
            one_cell, (jnp.arange(self._cells, dtype=np.uint32), self._offsets_v, state.past_voltages, true_v)
        )
