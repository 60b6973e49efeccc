"""A measured log in the place of the simulated cell."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from socmc.algebra import Scalar
from socmc.logs.window import Window
from socmc.scenarios.factors import Draw
from socmc.scenarios.plant import Truth


class Recording(NamedTuple):
    """What was measured at each step, with the reference SOC. The voltage is NaN where it is missing."""

    soc: np.ndarray
    current_a: np.ndarray
    voltage_v: np.ndarray
    temperature_c: np.ndarray | None
    """The log's, if it has one and the cell takes notice of it."""
    logged_c: np.ndarray | None
    origin: str
    """How the reference was made."""
    doubts: tuple[str, ...]
    """What reading the log showed against the reference."""
    window: Window

    def first_sample(self, draw: Draw, xp: Any = jnp) -> Scalar:
        """Where a scenario joins. `xp` is `jax.numpy` or NumPy."""
        first: Scalar = 0
        if "join_soc" in draw:
            first = xp.searchsorted(xp.asarray(-np.minimum.accumulate(self.soc)), -draw["join_soc"])
        if "join_share" in draw:
            first = xp.maximum(first, xp.asarray(draw["join_share"] * len(self.soc)).astype(xp.int32))
        return first


class RecordedPlant:
    """Plays a recording, from its start or from the place that `join_soc` or `join_share` gives."""

    def __init__(self, recording: Recording, draw: Draw) -> None:
        self._recording, self._draw = recording, draw
        self._first = recording.first_sample(draw)
        self.heats_or_cools = recording.temperature_c is not None
        self.first_temperature_c = self._truth(jnp.zeros(())).temperature_c

    def init(self) -> None:
        return None

    def step(self, state: None, k: Scalar, load_a: Scalar) -> tuple[None, Truth]:
        return None, self._truth(k)

    def _truth(self, k: Scalar) -> Truth:
        soc, current, voltage, temperature, *_ = self._recording
        row = k.astype(jnp.int32) + self._first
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
