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
_EARLIER_C_RATE = 1.0
"""A cell that is not full is taken to have been discharged at this rate, which is the usual one in tests."""
_MID_SOC = 0.5


class ErrorState(NamedTuple):
    processes: Vector
    """The error at rest, and then any under load, in standard deviations."""
    held_current_a: Scalar | None
    """Only a cell with regions needs this and the next."""
    earlier_load_v: Scalar | None
    """The overpotential of the discharge before the start. It fades with the correlation time of the load error."""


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

    def start(self, model: Model, soc: Scalar, prior_a: Scalar) -> ErrorState:
        """`prior_a` is the steady current before the start."""
        processes = (0.0,) * len(self._times_s)
        if not has_regions(self._cell):
            return ErrorState(processes, None, None)
        return ErrorState(processes, prior_a, _earlier_load_v(model, soc) if self._cell.load_error else None)

    def step(self, state: ErrorState, now: PlantTime, current_a: Scalar) -> ErrorState:
        decays = {channel: math.exp(-self._dt_s / time_s) for channel, time_s in self._times_s.items()}
        held_a = None if state.held_current_a is None else held_after_step(state.held_current_a, current_a, self._dt_s)
        return self._moved(state, now, decays)._replace(held_current_a=held_a)

    def asleep(self, state: ErrorState, now: PlantTime, slept_s: Scalar) -> ErrorState:
        decays = {f"{channel}_asleep": jnp.exp(-slept_s / time_s) for channel, time_s in self._times_s.items()}
        held_a = None if state.held_current_a is None else held_after_sleep(state.held_current_a, slept_s)
        return self._moved(state, now, decays)._replace(held_current_a=held_a)

    def _moved(self, state: ErrorState, now: PlantTime, decays: dict[str, Scalar]) -> ErrorState:
        def moved(value: Scalar, channel: str, decay: Scalar) -> Scalar:
            kept = jnp.where(now.step == 0, 0.0, decay)
            return kept * value + jnp.sqrt(1 - kept**2) * self._noise.normal(channel, now.noise_index)

        processes = tuple(moved(value, *process) for value, process in zip(state.processes, decays.items()))
        *_, load_decay = decays.values()
        earlier_v = None if state.earlier_load_v is None else load_decay * state.earlier_load_v
        return state._replace(processes=processes, earlier_load_v=earlier_v)

    def voltage(self, state: ErrorState, model: Model, soc: Scalar, current_a: Scalar, circuit_v: Scalar) -> Scalar:
        """The error of the circuit's voltage. The part under load keeps its proportion to the part at rest."""
        cell, at_rest = self._cell, state.processes[0]
        growth = error_growth(cell, OperatingPoint(soc, current_a, state.held_current_a, model.temperature_c))
        if not (cell.load_error and cell.model_error):
            return self._size_v * times(at_rest, growth)
        overpotential_v = model.ocv(soc)[0] - circuit_v
        share_per_v, under_load = cell.load_error.share / cell.model_error.rms_v, state.processes[1]
        if state.earlier_load_v is None:
            return self._size_v * times(at_rest + share_per_v * overpotential_v * under_load, growth)
        size_v = self._size_v * growth
        share = jnp.clip(size_v * share_per_v * under_load, -_MOST_LOAD_SHARE, _MOST_LOAD_SHARE)
        not_relaxed_v = self._size_v * share_per_v * state.earlier_load_v
        return (size_v + not_relaxed_v) * at_rest + share * overpotential_v


def _earlier_load_v(model: Model, soc: Scalar) -> Scalar:
    """A real cell goes on relaxing for an hour after a discharge, long after the RC pairs of a fit have decayed.

    The deeper the discharge was, the more is left. A full cell has had none. The overpotential is that of mid SOC, and
    stops at the cut-off, since what the cell's equations give beyond it was never measured.
    """
    cell = model.cell
    current_a = _EARLIER_C_RATE * cell.capacity_ah
    loaded_v = model.voltage(model.settled(_MID_SOC, current_a), current_a, model.parameters(_MID_SOC))
    overpotential_v = model.ocv(_MID_SOC)[0] - jnp.maximum(loaded_v, cell.cutoff_v or 0.0)
    return jnp.clip(1 - soc, 0.0, 1.0) * overpotential_v
