"""The step and the carry that all of the engine's loops share.

A tick goes from the plant through the sensors to one estimator, and its error is then counted. The loops differ only
in how they lay that out: blocks/ for sweeps, differentiable.py for tuning, and foreign/ for C and Python.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from socmc.array_types import PyTree, Scalar, Tree
from socmc.engine.bms import Bms, BmsOutput, BmsState
from socmc.estimators.guard import Limits
from socmc.metrics.totals import Counters, PassRule, RunningTotals, ScoredSample, Sums, Totals, count, with_segment
from socmc.numerics.stepper import Stepper
from socmc.plant.clock import Tick
from socmc.plant.reach import Reach
from socmc.plant.sequencing.sequenced_plant import RunStatus
from socmc.scenarios.factors import Draw
from socmc.scenarios.noise import Noise
from socmc.sensors.sensed_plant import SensedPlant, SensedState, sensed_plant
from socmc.study.plan import Situation


def plant_with_sensors(situation: Situation, draw: Draw, noise: Noise, watched: Limits | None = None) -> SensedPlant:
    return sensed_plant(situation.plant, situation.sensors, situation.model, draw, noise, watched)


class ScenarioState(NamedTuple):
    plant: SensedState
    bms: BmsState


class Scenario(Stepper[ScenarioState, Tick, BmsOutput, Scalar, RunStatus]):
    """A plant with its sensors, and one estimator on their signals. It gives the scores, and keeps no estimate."""

    def __init__(self, plant: SensedPlant, bms: Bms) -> None:
        self._plant = plant
        self._bms = bms

    def start(self) -> ScenarioState:
        return ScenarioState(self._plant.start(), self._bms.start())

    def step(self, state: ScenarioState, tick: Tick) -> tuple[ScenarioState, BmsOutput]:
        plant, signals = self._plant.step(state.plant, tick)
        bms, output = self._bms.step(state.bms, signals)
        return ScenarioState(plant, bms), output._replace(estimate=None)

    def begin_frame(self, state: ScenarioState, tick: Scalar) -> tuple[ScenarioState, RunStatus]:
        plant, frame = self._plant.begin_frame(state.plant, tick)
        bms, status = self._bms.begin_frame(state.bms, frame)
        return ScenarioState(plant, bms), status


class Carry(NamedTuple):
    """What a loop carries from tick to tick within one segment."""

    state: PyTree
    """The state of whatever is stepped. It is None for an estimator outside JAX."""
    sums: Sums
    counters: Counters
    status: RunStatus | None

    @classmethod
    def at_segment_start(cls, state: PyTree, running: RunningTotals) -> "Carry":
        return cls(state, jax.tree.map(jnp.zeros_like, running.lost), running.totals.counters, running.totals.status)

    def after_tick(
        self, state: PyTree, scored: ScoredSample, number: Scalar, rule: PassRule, lanes: int | None = None
    ) -> "Carry":
        """The carry with this state, and with the tick counted. In a block of `lanes`, each lane has its own counts."""
        counts = count(self.sums, self.counters, scored, number, rule)
        return Carry(state, *(counts if lanes is None else for_each_lane(counts, lanes)), self.status)

    def at_segment_end(self, running: RunningTotals, reach: Reach | None, *, guarded: bool = False) -> RunningTotals:
        totals = Totals(self.sums, self.counters, status=self.status, reach=reach)
        return with_segment(running, totals, guarded=guarded)


def for_each_lane(tree: Tree, lanes: int) -> Tree:
    return jax.tree.map(lambda value: jnp.broadcast_to(value, lanes), tree)
