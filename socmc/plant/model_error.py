"""What the true cell's voltage has that no circuit explains: slow random errors, at rest and under load."""

import math

import jax.numpy as jnp

from socmc.array_types import Scalar, Vector
from socmc.cell.model import Model
from socmc.cell.spec import Cell
from socmc.plant.clock import PlantTime
from socmc.scenarios.noise import Noise

_DEFAULT_TIME_S = 300.0
"""The correlation time for a cell that states none."""


class ModelErrors:
    """Gauss-Markov processes of unit variance, in their steady state. `size_v` is the drawn size at rest."""

    def __init__(self, cell: Cell, dt_s: float, size_v: Scalar, noise: Noise) -> None:
        self._cell = cell
        self._size_v = size_v
        self._noise = noise
        times_s = {"model_error_v": cell.model_error.time_s if cell.model_error else _DEFAULT_TIME_S}
        if cell.load_error:
            times_s["load_error"] = cell.load_error.time_s
        self._times_s, self._dt_s = times_s, dt_s

    def start(self, prior_a: Scalar = 0.0) -> Vector:
        return (0.0,) * len(self._times_s)

    def step(self, state: Vector, now: PlantTime, current_a: Scalar = 0.0) -> Vector:
        decays = {channel: math.exp(-self._dt_s / time_s) for channel, time_s in self._times_s.items()}
        return self._moved(state, now, decays)

    def asleep(self, state: Vector, now: PlantTime, slept_s: Scalar) -> Vector:
        decays = {f"{channel}_asleep": jnp.exp(-slept_s / time_s) for channel, time_s in self._times_s.items()}
        return self._moved(state, now, decays)

    def _moved(self, state: Vector, now: PlantTime, decays: dict[str, Scalar]) -> Vector:
        def moved(value: Scalar, channel: str, decay: Scalar) -> Scalar:
            kept = jnp.where(now.step == 0, 0.0, decay)
            return kept * value + jnp.sqrt(1 - kept**2) * self._noise.normal(channel, now.noise_index)

        return tuple(moved(value, *process) for value, process in zip(state, decays.items()))

    def voltage(self, state: Vector, model: Model, soc: Scalar, current_a: Scalar, circuit_v: Scalar) -> Scalar:
        """The error of the circuit's voltage. The part under load keeps its proportion to the part at rest."""
        cell, error = self._cell, state[0]
        if cell.load_error and cell.model_error:
            overpotential_v = model.ocv(soc)[0] - circuit_v
            error = error + cell.load_error.share / cell.model_error.rms_v * overpotential_v * state[1]
        if cell.coverage:
            error = error * cell.coverage.growth(soc, current_a, model.temperature_c)
        return self._size_v * error
