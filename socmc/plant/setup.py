"""The record from which each scenario's plant is built."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from socmc.array_types import PyTree
from socmc.cell.model import Model
from socmc.cell.pack import Pack
from socmc.cell.spec import Cell
from socmc.plant.charger import states_of_rows, states_of_steps
from socmc.plant.recording import Recording
from socmc.profiles.schedule import HOLD, POWER, RESISTANCE, Schedule
from socmc.scenarios.shapes import Shapes


class FollowedLog(NamedTuple):
    """A log whose load a simulated cell follows, and the rows at which scenarios join it."""

    recording: Recording
    rows: np.ndarray
    """The scenarios with the first `scenarios_each` indices join at the first of these, and so on."""
    scenarios_each: int
    """A multiple of a block. Its scenarios then share one current and temperature, which is several times faster."""
    states: PyTree
    """The nominal cell's state at each of those rows."""


@dataclass(frozen=True, eq=False, kw_only=True)
class PlantSetup:
    """The true side of a study, before any factor is drawn."""

    cell: Cell
    dt_s: float
    steps_per_sample: int
    steps: int
    """The run's length in steps of `dt_s`. Ramps go over this length."""
    shapes: Shapes
    pack: Pack | None = None
    load_a: np.ndarray | None = None
    """The current at each step, which is prescribed or logged. None under a duty."""
    schedule: Schedule | None = None
    """The steps of a duty."""
    recording: Recording | None = None
    """In a replay, the log that takes the place of the simulated cell."""
    logged_c: np.ndarray | None = None
    """In a simulation that follows a log's temperature, that temperature at each step."""
    followed: FollowedLog | None = None
    """In a simulation that predicts the joins of a replay, that replay's log."""
    charger: np.ndarray | None = None
    """The charger's state in each row of the schedule, or else at each step. It is None if nobody is told of it."""

    @property
    def period_s(self) -> float:
        return self.dt_s * self.steps_per_sample

    def with_charger(self) -> "PlantSetup":
        """The setup whose signals include the charger's state, if a charger is ever present."""
        model = Model(self.cell, self.dt_s)
        if self.schedule:
            states = states_of_rows(self.schedule, model)
        else:
            log = self.recording
            current_a = log.current_a if log else self.load_a
            assert current_a is not None
            states = states_of_steps(current_a, log.voltage_v if log else None, model, self.dt_s)
        return replace(self, charger=states if states.any() else None)

    @property
    def regulates(self) -> bool:
        """Whether the load may ask for a power, a voltage or a resistance."""
        return self.schedule is not None and any(map(self.schedule.has, (POWER, HOLD, RESISTANCE)))
