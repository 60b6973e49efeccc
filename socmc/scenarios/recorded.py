"""A measured log in the place of the simulated cell."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from socmc.algebra import Scalar
from socmc.cell.model import Deviation
from socmc.scenarios.factors import Draw
from socmc.scenarios.plant import Truth, deviation


class Recording(NamedTuple):
    """What was measured at each step, with the reference SOC. The voltage is NaN where it is missing."""

    soc: np.ndarray
    current_a: np.ndarray
    voltage_v: np.ndarray
    temperature_c: np.ndarray | None


class RecordedPlant:
    """Plays a recording, from its start or from the place that `join_soc` or `join_share` gives."""

    def __init__(self, recording: Recording, draw: Draw) -> None:
        self._recording, self._draw = recording, draw
        self._first: Scalar = 0
        self.heats_or_cools = recording.temperature_c is not None
        if "join_soc" in draw:
            self._first = jnp.searchsorted(jnp.asarray(-np.minimum.accumulate(recording.soc)), -draw["join_soc"])
        if "join_share" in draw:
            by_time = jnp.asarray(draw["join_share"] * len(recording.soc)).astype(jnp.int32)
            self._first = jnp.maximum(self._first, by_time)
        self.first_temperature_c = self._truth(jnp.zeros(())).temperature_c
        # A factor is the true value over the model's. The truth is fixed here, so the model moves the other way.
        self.model_deviation: Deviation = deviation(draw, {}).inverse()

    def init(self) -> None:
        return None

    def step(self, state: None, k: Scalar, load_a: Scalar) -> tuple[None, Truth]:
        return None, self._truth(k)

    def _truth(self, k: Scalar) -> Truth:
        (soc, current, voltage, temperature), row = self._recording, k.astype(jnp.int32) + self._first
        known, rows = np.isfinite(voltage), np.arange(len(soc))

        def at(values: np.ndarray) -> Scalar:
            return jnp.asarray(values).at[row].get(mode="clip")

        return Truth(
            soc=at(soc),
            current_a=at(current),
            voltage_v=at(np.interp(rows, rows[known], voltage[known])),
            temperature_c=self._draw["temperature_c"] if temperature is None else at(temperature),
            usable=row < len(soc),
            has_voltage=True if known.all() else at(known),
        )
