"""A true cell or a log at a pace of its own, and the record of how that went."""

from functools import reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from socmc.algebra import as_floats, kept_unless, shared, widened
from socmc.array_types import MinMax, Scalar
from socmc.plant.cell import Plant
from socmc.plant.clock import Clock, Moment
from socmc.plant.log import RecordedPlant
from socmc.plant.pack import PackPlant
from socmc.plant.sequencing.sequencer import CUT_OFF, ENDED, Outcome, Pace, Pacer
from socmc.plant.truth import Truth


class Reach(NamedTuple):
    """How far the true cell has gone."""

    soc: MinMax
    current_a: MinMax
    temperature_c: MinMax


class Diary(NamedTuple):
    """It is complete once the scenario is `over`. A log has no steps, and no reach that depends on the scenario."""

    clock: Clock
    over: Scalar
    slept: Scalar
    """In sampling periods."""
    outcome: Outcome | None
    reach: Reach | None


class LifeState(NamedTuple):
    plant: Any
    pace: Pace
    slept: Scalar
    reach: Reach | None


class Lived(NamedTuple):
    """One tick."""

    truth: Truth
    now: Moment
    live: Scalar
    """1 for a sample, and 0 while the scenario idles."""
    later_v: jax.Array
    """The voltage at each of the plant's further steps before the next sample."""


def life_columns(diary: Diary, period_s: float) -> dict[str, np.ndarray]:
    """The results that are the same for every estimator, from many scenarios' diaries in NumPy."""
    columns = {"duration_s": diary.clock.seconds(period_s), "asleep_s": diary.slept.astype(float) * period_s}
    if diary.outcome:
        columns["stopped_step"] = diary.outcome.stopped_step.astype(np.int32)
        columns["cut_off_step"] = diary.outcome.cut_off_step.astype(np.int32)
    for quantity, (least, most) in diary.reach._asdict().items() if diary.reach else ():
        columns |= {f"least_{quantity}": least, f"most_{quantity}": most}
    return columns


class Life:
    def __init__(
        self, plant: Plant | PackPlant | RecordedPlant, pacer: Pacer, dt_s: float, steps_per_sample: int
    ) -> None:
        self.plant, self._pacer, self._steps = plant, pacer, steps_per_sample
        self._period_s = dt_s * steps_per_sample

    def start(self) -> LifeState:
        unseen = (jnp.inf, -jnp.inf)
        reach = None if isinstance(self.plant, RecordedPlant) else Reach(unseen, (0.0, 0.0), unseen)
        return as_floats(LifeState(self.plant.init(), self._pacer.start(), 0.0, reach))

    def moment(self, state: LifeState, tick: Scalar) -> Moment:
        return Moment(state.pace.clock.rounded * self._steps, tick * self._steps, state.pace.fresh > 0)

    def diary(self, state: LifeState) -> Diary:
        return Diary(state.pace.clock, state.pace.over, state.slept, self._pacer.outcome(state.pace), state.reach)

    def turn(self, state: LifeState, tick: Scalar) -> tuple[LifeState, Scalar]:
        """What happens before the leg that begins with this tick, and for how many seconds that is sleep."""
        plant: Any = state.plant
        before = self.moment(state, tick)
        pace, slept = self._pacer.turn(state.pace, self.plant.condition(plant, before).soc, tick)
        slept_s = slept.astype(float) * self._period_s
        state = as_floats(state._replace(pace=pace, slept=state.slept + slept))
        if state.reach and not isinstance(self.plant, RecordedPlant):
            now = self.moment(state, tick)
            plant = kept_unless(slept > 0, as_floats(self.plant.asleep(plant, before, slept_s)), plant)
            plant = self.plant.regulating(plant, now, self._pacer.demand(state.pace, 0.0))
            # Between legs is often enough for what moves slowly, and every step's end falls there.
            condition = self.plant.condition(plant, now)
            soc = reduce(widened, condition.soc, state.reach.soc)
            temperature_c = reduce(widened, condition.temperature_c, state.reach.temperature_c)
            state = state._replace(plant=plant, reach=state.reach._replace(soc=soc, temperature_c=temperature_c))
        return as_floats(state), slept_s

    def step(self, state: LifeState, tick: Scalar) -> tuple[LifeState, Lived]:
        pace, now = state.pace, self.moment(state, tick)

        def further(plant: Any, later: Scalar) -> Any:
            plant, truth = self.plant.step(plant, now.later(later), self._pacer.demand(pace, later))
            return as_floats((plant, truth.sensed_v))

        plant, truth = self.plant.step(state.plant, now, self._pacer.demand(pace, 0.0))
        later_v = jnp.zeros(0)
        if self._steps > 1:
            plant, later_v = lax.scan(further, as_floats(plant), jnp.arange(1.0, self._steps))

        left = jnp.where(self._pacer.has_ended(pace, truth), ENDED, jnp.where(truth.usable, pace.left - 1, CUT_OFF))
        left = shared(jnp.where(pace.left > 0, left, pace.left))
        # The first sample after a sleep counts even if the cell is empty, or the sleep would never be judged.
        counts = (left >= 0) | ((left == CUT_OFF) & now.is_fresh)
        live = shared(jnp.where((pace.left > 0) & counts, 1.0, 0.0))

        reach = state.reach and state.reach._replace(current_a=widened(state.reach.current_a, truth.current_a))
        moved = (plant, reach, 0.0, self._pacer.after_sample(pace))
        plant, reach, fresh, own = kept_unless(live > 0, moved, (state.plant, state.reach, pace.fresh, pace.own))
        pace = Pace(Clock(pace.clock.high, pace.clock.low + live), left, fresh, pace.over, own)
        return as_floats(LifeState(plant, pace, state.slept, reach)), Lived(truth, now, live, later_v)
