"""A simulated cell that follows a log, and that the estimators join partway through, as they join a replay."""

import jax
import jax.numpy as jnp
import numpy as np

from socmc.algebra import as_floats
from socmc.array_types import Scalar
from socmc.plant.cell import CellPlant, CellState
from socmc.plant.clock import PlantTime
from socmc.plant.recording import Recording
from socmc.plant.regulator import Demand
from socmc.plant.setup import FollowedLog, PlantSetup
from socmc.plant.truth import Truth
from socmc.scenarios.factors import Draw
from socmc.scenarios.noise import Noise, make_pool


def nominal_states(setup: PlantSetup, recording: Recording, rows: np.ndarray, temperature_c: float) -> CellState:
    """Run the nominal cell along the log from its start, and keep its state at each of these `rows`."""
    draw = {"initial_soc": float(recording.soc[0]), "temperature_c": temperature_c, "model_error_v": 0.0}

    def run(pool: jax.Array, current_a: jax.Array) -> CellState:
        plant = CellPlant(setup, draw, Noise(pool, 0, 0, 0))

        def step(state: CellState, numbered: tuple[Scalar, Scalar]) -> tuple[CellState, CellState]:
            row, load_a = numbered
            return as_floats(plant.step(state, PlantTime.at(row), load_a)[0]), state

        numbered = (jnp.arange(len(current_a), dtype=float), current_a)
        return jax.tree.map(lambda states: states[rows], jax.lax.scan(step, as_floats(plant.start()), numbered)[1])

    return jax.device_get(jax.jit(run)(*as_floats((make_pool(0), recording.current_a))))


class JoinedPlant(CellPlant):
    """At the join, the cell has the log's SOC, and the polarisation and hysteresis that the load has left until then.

    Like a replay, it goes on to the log's end, even past empty. It has no voltage where the log has none.
    """

    def __init__(self, setup: PlantSetup, followed: FollowedLog, draw: Draw, noise: Noise) -> None:
        super().__init__(setup, draw, noise)
        self._followed = followed
        self._join = jnp.minimum(noise.first // followed.scenarios_each, len(followed.rows) - 1)
        self._first_row = jnp.asarray(followed.rows, jnp.int32)[self._join]
        self._end = followed.recording.end_after(self._first_row)

    def start(self) -> CellState:
        followed = self._followed
        left = jax.tree.map(lambda values: jnp.asarray(values, float)[self._join], followed.states)
        model_error = left.model_error if "model_error_v" in self._draw else None
        soc = jnp.asarray(followed.recording.soc[followed.rows], float)[self._join]
        return super().start()._replace(x=(soc, *left.x[1:]), model_error=model_error)

    def step(
        self, state: CellState, now: PlantTime, load: Scalar | Demand, bled_a: Scalar = 0.0
    ) -> tuple[CellState, Truth]:
        recording = self._followed.recording
        row = now.step.astype(jnp.int32) + self._first_row
        has_voltage = np.isfinite(recording.voltage_v)
        state, truth = super().step(state, now, jnp.asarray(recording.current_a).at[row].get(mode="clip"), bled_a)
        return state, truth._replace(
            usable=row < self._end,
            has_voltage=True if has_voltage.all() else jnp.asarray(has_voltage).at[row].get(mode="clip"),
        )

    def _temperature_c(self, state: CellState, now: PlantTime) -> Scalar:
        return super()._temperature_c(state, now._replace(step=now.step + self._first_row))
