"""The true side of a study, from which each scenario's cell is built."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from socmc.cell.pack import Pack
from socmc.cell.spec import Cell
from socmc.plant.cell import Plant, Run
from socmc.plant.log import RecordedPlant, Recording
from socmc.plant.pack import PackPlant
from socmc.plant.sequencing.duty import DutyPacer
from socmc.plant.sequencing.sequenced_plant import Life
from socmc.plant.sequencing.sequencer import GapPacer, leg_of
from socmc.profiles.schedule import HOLD, POWER, Schedule
from socmc.scenarios.factors import Draw
from socmc.scenarios.noise import Noise
from socmc.scenarios.shapes import Shapes


@dataclass(frozen=True, eq=False, kw_only=True)
class Rig:
    cell: Cell
    dt_s: float
    steps_per_sample: int
    steps: int
    """The run's length in steps of `dt_s`, over which ramps go."""
    shapes: Shapes
    logged_c: np.ndarray | None = None
    recording: Recording | None = None
    schedule: Schedule | None = None
    pack: Pack | None = None

    @cached_property
    def leg(self) -> int:
        return leg_of(self.schedule, self.dt_s * self.steps_per_sample)

    def plant(self, draw: Draw, noise: Noise) -> Plant | PackPlant | RecordedPlant:
        if self.recording:
            return RecordedPlant(self.recording, draw)
        regulates = self.schedule is not None and (self.schedule.has(POWER) or self.schedule.has(HOLD))
        run = Run(self.dt_s, self.steps, self.logged_c, self.schedule is not None, regulates)
        if self.pack:
            return PackPlant(self.cell, run, self.pack, draw, self.shapes, noise)
        return Plant(self.cell, run, draw, self.shapes, noise)

    def life(self, draw: Draw, noise: Noise) -> Life:
        """Under a duty, or along a log with sleep."""
        plant, steps = self.plant(draw, noise), self.steps_per_sample
        if self.schedule:
            return Life(plant, DutyPacer(self.schedule, steps, draw, noise), self.dt_s, steps)
        assert self.recording and self.recording.sleeps is not None
        pacer = GapPacer(self.recording.sleeps, len(self.recording.soc), self.recording.first_sample(draw), steps)
        return Life(plant, pacer, self.dt_s, steps)
