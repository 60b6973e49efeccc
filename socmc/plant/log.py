"""A measured log in the place of the simulated cell."""

import jax.numpy as jnp
import numpy as np

from socmc.array_types import Scalar
from socmc.cell.model import Model
from socmc.plant.clock import PlantTime
from socmc.plant.model_error import ErrorState, ModelErrors
from socmc.plant.recording import Recording
from socmc.plant.regulator import Demand
from socmc.plant.setup import PlantSetup
from socmc.plant.truth import CellValues, PlantCondition, Truth
from socmc.scenarios.factors import Draw
from socmc.scenarios.noise import Noise


class LogPlant:
    """Plays a recording, from its start or from the place that `join_soc` or `join_share` gives."""

    def __init__(self, recording: Recording, draw: Draw) -> None:
        self._recording = recording
        self._draw = draw
        self._first = recording.first_sample(draw)
        self._end = recording.end_after(self._first)
        self.first_temperature_c = self.truth(jnp.zeros(())).temperature_c

    def start(self) -> None:
        return None

    def step(self, state: None, now: PlantTime, load: Scalar | Demand) -> tuple[None, Truth]:
        return None, self.truth(now.step)

    def condition(self, state: None, now: PlantTime) -> PlantCondition:
        truth = self.truth(now.step)
        return PlantCondition((truth.soc, truth.soc), truth.temperature_c)

    def truth(self, step: Scalar) -> Truth:
        soc, current, voltage, temperature, *_ = self._recording
        row = step.astype(jnp.int32) + self._first
        cells_v, reported = self._recording.cells_v, self._recording.reported
        known, rows = np.isfinite(voltage), np.arange(len(soc))

        def at(values: np.ndarray) -> Scalar:
            return jnp.asarray(values).at[row].get(mode="clip")

        return Truth(
            soc=at(soc),
            current_a=at(current),
            voltage_v=at(np.interp(rows, rows[known], voltage[known])),
            temperature_c=self._draw["temperature_c"] if temperature is None else at(temperature),
            usable=row < self._end,
            has_voltage=True if known.all() else at(known),
            cells=None if cells_v is None else CellValues(at(np.nan_to_num(cells_v)), None),
            reported_soc={str(column): at(each.soc) for column, each in reported.items()} if reported else None,
        )


class LogWithModelError:
    """A log whose voltage has a random model error of the cell's kind added to it, as a simulated cell's has."""

    def __init__(self, log: LogPlant, setup: PlantSetup, draw: Draw, noise: Noise) -> None:
        self._log = log
        self._setup = setup
        self._errors = ModelErrors(setup.cell, setup.dt_s, draw["model_error_v"], noise)

    def start(self) -> ErrorState:
        first = self._log.truth(jnp.zeros(()))
        return self._errors.start(self._model(first), first.soc, 0.0)

    def step(self, state: ErrorState, now: PlantTime, load: Scalar | Demand) -> tuple[ErrorState, Truth]:
        truth = self._log.truth(now.step)
        state = self._errors.step(state, now, truth.current_a)
        error_v = self._errors.voltage(state, self._model(truth), truth.soc, truth.current_a, truth.voltage_v)
        cells = truth.cells and CellValues(truth.cells[0] + error_v, None)
        return state, truth._replace(voltage_v=truth.voltage_v + error_v, cells=cells)

    def condition(self, state: ErrorState, now: PlantTime) -> PlantCondition:
        return self._log.condition(None, now)

    def _model(self, truth: Truth) -> Model:
        return Model(self._setup.cell, self._setup.dt_s, truth.temperature_c)
