"""What the true cell's voltage has that no circuit explains: slow random errors, at rest and under load."""

import math

import jax.numpy as jnp

from socmc.algebra import Scalar, Vector
from socmc.cell.model import Model
from socmc.cell.spec import Cell
from socmc.scenarios.noise import Noise

_DEFAULT_TIME_S = 300.0


class ModelErrors:
    """Gauss-Markov processes of unit variance, in their steady state. `size_v` is the drawn size at rest."""

    def __init__(self, cell: Cell, dt_s: float, size_v: Scalar, noise: Noise) -> None:
        self._cell, self._size_v, self._noise = cell, size_v, noise
        times_s = {"model_error_v": cell.model_error.time_s if cell.model_error else _DEFAULT_TIME_S}
        if cell.load_error:
            times_s["load_error"] = cell.load_error.time_s
        self._decays = {channel: math.exp(-dt_s / time_s) for channel, time_s in times_s.items()}

    def init(self) -> Vector:
        return (0.0,) * len(self._decays)

    def step(self, state: Vector, k: Scalar) -> Vector:
        def moved(value: Scalar, channel: str, decay: float) -> Scalar:
            kept = jnp.where(k == 0, 0.0, decay)
            return kept * value + jnp.sqrt(1 - kept**2) * self._noise.normal(channel, k)

        return tuple(moved(value, *process) for value, process in zip(state, self._decays.items()))

    def voltage(self, state: Vector, model: Model, soc: Scalar, current_a: Scalar, circuit_v: Scalar) -> Scalar:
        """What is added to the circuit's voltage. The error under load keeps its proportion to that at rest."""
        cell, error = self._cell, state[0]
        if cell.load_error and cell.model_error:
            overpotential_v = model.ocv(soc)[0] - circuit_v
            error = error + cell.load_error.share / cell.model_error.rms_v * overpotential_v * state[1]
        if cell.coverage:
            error = error * cell.coverage.growth(soc, current_a, model.temperature_c)
        return self._size_v * error
