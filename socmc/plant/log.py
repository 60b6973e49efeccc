"""A measured log in the place of the simulated cell."""

import jax.numpy as jnp
import numpy as np

from socmc.array_types import Scalar
from socmc.plant.clock import PlantTime
from socmc.plant.recording import Recording
from socmc.plant.regulator import Demand
from socmc.plant.truth import CellValues, PlantCondition, Truth
from socmc.scenarios.factors import Draw


class LogPlant:
    """Plays a recording, from its start or from the place that `join_soc` or `join_share` gives."""

    def __init__(self, recording: Recording, draw: Draw) -> None:
        self._recording = recording
        self._draw = draw
        self._first = recording.first_sample(draw)
        self._end = recording.end_after(self._first)
        self.first_temperature_c = self._truth(jnp.zeros(())).temperature_c

    def start(self) -> None:
        return None

    def step(self, state: None, now: PlantTime, load: Scalar | Demand) -> tuple[None, Truth]:
        return None, self._truth(now.step)

    def condition(self, state: None, now: PlantTime) -> PlantCondition:
        truth = self._truth(now.step)
        return PlantCondition((truth.soc, truth.soc), truth.temperature_c)

    def _truth(self, step: Scalar) -> Truth:
        soc, current, voltage, temperature, *_ = self._recording
        row = step.astype(jnp.int32) + self._first
        cells_v = self._recording.cells_v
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
        )
