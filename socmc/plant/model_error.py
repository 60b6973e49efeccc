"""What the true cell's voltage has that no circuit explains: slow random errors, at rest and under load."""

import math
from typing import NamedTuple

import jax.numpy as jnp

from socmc.algebra import times
from socmc.array_types import Scalar, Vector
from socmc.cell.growth import OperatingPoint, error_growth, has_regions, held_after_sleep, held_after_step
from socmc.cell.model import Model
from socmc.cell.spec import Cell
from socmc.plant.clock import PlantTime
from socmc.scenarios.noise import Noise

_DEFAULT_TIME_S = 300.0
"""The correlation time for a cell that states none."""
_MOST_LOAD_SHARE = 0.8
"""The error under load is at most this share of the overpotential, for a cell with regions.

At 1, a discharge could raise the voltage, and the current of a hold would swing further at each step.
"""


class ErrorState(NamedTuple):
    processes: Vector
    """The error at rest, and then any under load, in standard deviations."""
    held_current_a: Scalar | None
    """Only a cell with regions needs it."""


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

    def start(self, prior_a: Scalar) -> ErrorState:
        """`prior_a` is the steady current before the start."""
        return ErrorState((0.0,) * len(self._times_s), prior_a if has_regions(self._cell) else None)

    def step(self, state: ErrorState, now: PlantTime, current_a: Scalar) -> ErrorState:
        decays = {channel: math.exp(-self._dt_s / time_s) for channel, time_s in self._times_s.items()}
        held_a = None if state.held_current_a is None else held_after_step(state.held_current_a, current_a, self._dt_s)
        return ErrorState(self._moved(state.processes, now, decays), held_a)

    def asleep(self, state: ErrorState, now: PlantTime, slept_s: Scalar) -> ErrorState:
        decays = {f"{channel}_asleep": jnp.exp(-slept_s / time_s) for channel, time_s in self._times_s.items()}
        held_a = None if state.held_current_a is None else held_after_sleep(state.held_current_a, slept_s)
        return ErrorState(self._moved(state.processes, now, decays), held_a)

    def _moved(self, processes: Vector, now: PlantTime, decays: dict[str, Scalar]) -> Vector:
        def moved(value: Scalar, channel: str, decay: Scalar) -> Scalar:
            kept = jnp.where(now.step == 0, 0.0, decay)
            return kept * value + jnp.sqrt(1 - kept**2) * self._noise.normal(channel, now.noise_index)

        return tuple(moved(value, *process) for value, process in zip(processes, decays.items()))

    def voltage(self, state: ErrorState, model: Model, soc: Scalar, current_a: Scalar, circuit_v: Scalar) -> Scalar:
        """The error of the circuit's voltage. The part under load keeps its proportion to the part at rest."""
        cell, at_rest = self._cell, state.processes[0]
        growth = error_growth(cell, OperatingPoint(soc, current_a, state.held_current_a, model.temperature_c))
        if not (cell.load_error and cell.model_error):
            return self._size_v * times(at_rest, growth)
        overpotential_v = model.ocv(soc)[0] - circuit_v
        share_per_v, under_load = cell.load_error.share / cell.model_error.rms_v, state.processes[1]
        if not has_regions(cell):
            return self._size_v * times(at_rest + share_per_v * overpotential_v * under_load, growth)
        size_v = self._size_v * growth
        share = jnp.clip(size_v * share_per_v * under_load, -_MOST_LOAD_SHARE, _MOST_LOAD_SHARE)
        return size_v * at_rest + share * overpotential_v
