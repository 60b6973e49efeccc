"""A measured log in the place of the simulated cell."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from socmc.array_types import Scalar
from socmc.logs.span import LogSpan
from socmc.plant.clock import Moment
from socmc.plant.truth import Cells, Condition, Truth
from socmc.scenarios.factors import Draw
from socmc.support.caveat import Caveat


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
    caveats: tuple[Caveat, ...]
    """What reading the log showed against the reference."""
    window: LogSpan
    sleeps: np.ndarray | None = None
    """If gaps are sleep: the first row of each, and the row after it."""
    cells_v: np.ndarray | None = None
    """[row, cell] of a pack, whose `voltage_v` is their mean."""

    def first_sample(self, draw: Draw, xp: Any = jnp) -> Scalar:
        """Where a scenario joins. `xp` is `jax.numpy` or NumPy."""
        first: Scalar = 0
        if "join_soc" in draw:
            first = xp.searchsorted(xp.asarray(-np.minimum.accumulate(self.soc)), -draw["join_soc"])
        if "join_share" in draw:
            first = xp.maximum(first, xp.asarray(draw["join_share"] * len(self.soc)).astype(xp.int32))
        if self.sleeps is None:
            return first
        # Nobody joins while asleep, or the deadline would pass before the first sample.
        starts, stops = (xp.asarray(np.r_[edges, len(self.soc)]) for edges in self.sleeps.T)
        gap = xp.searchsorted(stops[:-1], first, side="right")
        return xp.where(first >= starts[gap], stops[gap], first)


class RecordedPlant:
    """Plays a recording, from its start or from the place that `join_soc` or `join_share` gives."""

    def __init__(self, recording: Recording, draw: Draw) -> None:
        self._recording, self._draw = recording, draw
        self._first = recording.first_sample(draw)
        self.first_temperature_c = self._truth(jnp.zeros(())).temperature_c

    def init(self) -> None:
        return None

    def step(self, state: None, now: Moment, load: Any) -> tuple[None, Truth]:
        return None, self._truth(now.step)

    def condition(self, state: None, now: Moment) -> Condition:
        truth = self._truth(now.step)
        return Condition((truth.soc, truth.soc), (truth.temperature_c, truth.temperature_c), truth.temperature_c)

    def _truth(self, k: Scalar) -> Truth:
        soc, current, voltage, temperature, *_ = self._recording
        row = k.astype(jnp.int32) + self._first
        cells_v = self._recording.cells_v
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
            cells=None if cells_v is None else Cells(at(np.nan_to_num(cells_v)), None),
        )
