"""What sets a scenario's own pace, and the simplest case of it: a log whose gaps are sleep.

The scan's ticks come in legs of one length. Only between two legs does a scenario sleep or begin a step. When its step
ends within a leg, it idles through the rest: its clock stands, and no estimator moves. So no result depends on where
the legs fall, except through which noise a sample gets.
"""

import statistics
from typing import Any, NamedTuple, Protocol

import jax.numpy as jnp
import numpy as np

from socmc.array_types import MinMax, Scalar
from socmc.plant.clock import Clock, whole
from socmc.plant.regulator import Demand
from socmc.plant.truth import Truth
from socmc.profiles.schedule import GATE, SLEEP, Schedule

_LEGS = (16, 32, 64, 128)
_PAUSE_TICKS, _IDLE_SHARE = 5.0, 0.75
"""What the work between two legs was measured to cost; and the share of a leg that a row of a schedule leaves idle."""
_USUAL_STEP_S = 1800.0
"""Stands for the length of a step that has none of its own, and of a log's stretches."""
ENDED, CUT_OFF = -1.0, -2.0
"""`Pace.left` of a step that has met one of its ends, or that has emptied the cell."""


def leg_of(schedule: Schedule | None, period_s: float) -> int:
    """The ticks that cost least: short legs have more work between them, and long ones more idling.

    A change here would give an unfinished sweep other noise.
    """
    samples = usual = _USUAL_STEP_S / period_s
    if schedule:
        timed = (
            0 if row.kind in (SLEEP, GATE) else usual if row.has_no_length else sum(row.length) / 2
            for row in schedule.rows[:-1]
        )
        samples = statistics.fmean(timed)
    return min(_LEGS, key=lambda leg: samples * _PAUSE_TICKS / leg + _IDLE_SHARE * leg)


class Pace(NamedTuple):
    clock: Clock
    left: Scalar
    """The most samples that this step still has. Unless that is above 0, the scenario idles."""
    fresh: Scalar
    """1 if no sample has followed the start, or the last sleep."""
    over: Scalar
    own: Any = None
    """The pacer's."""


class Outcome(NamedTuple):
    """The numbers of steps, from 1; or 0."""

    step: Scalar = 0.0
    """The present one."""
    stopped_step: Scalar = 0.0
    """The last that was stopped short of its end. -1 if the run itself was."""
    cut_off_step: Scalar = 0.0


class Pacer(Protocol):
    def start(self) -> Pace: ...

    def turn(self, pace: Pace, soc: MinMax, tick: Scalar) -> tuple[Pace, Scalar]:
        """Between legs: the next step of a scenario that idles, and for how many sampling periods it sleeps first."""

    def demand(self, pace: Pace, later: Scalar) -> Demand:
        """At so many of the plant's steps after the next sample."""

    def has_ended(self, pace: Pace, truth: Truth) -> Scalar:
        """Whether the step is over before this sample, which then is not taken."""

    def after_sample(self, pace: Pace) -> Any:
        """`Pace.own`."""

    def outcome(self, pace: Pace) -> Outcome | None: ...


class GapPacer:
    """For a log of so many `rows`, from the row `first` on. `gaps` has the first row of each, and the row after it."""

    def __init__(self, gaps: np.ndarray, rows: int, first: Scalar, steps_per_sample: int) -> None:
        self._starts, self._stops = (jnp.asarray(np.r_[edges, rows], np.int32) for edges in gaps.T)
        self._rows, self._first, self._steps = rows, whole(first), steps_per_sample

    def start(self) -> Pace:
        return Pace(Clock(), left=0.0, fresh=1.0, over=0.0)

    def turn(self, pace: Pace, soc: MinMax, tick: Scalar) -> tuple[Pace, Scalar]:
        now = pace.clock.periods
        row = self._first + now * self._steps
        gap = jnp.searchsorted(self._stops[:-1], row, side="right")

        def periods_to(later_row: Scalar) -> Scalar:
            return jnp.maximum(-((row - later_row) // self._steps), 0)

        slept = jnp.where(row >= self._starts[gap], periods_to(self._stops[gap]), 0)
        left = periods_to(self._starts[gap]).astype(float)
        fresh, over = jnp.where(slept > 0, 1.0, pace.fresh), jnp.where(row >= self._rows, 1.0, 0.0)
        return Pace(Clock.of(now + slept), left, fresh, over), slept

    def demand(self, pace: Pace, later: Scalar) -> Demand:
        return Demand(0.0)

    def has_ended(self, pace: Pace, truth: Truth) -> Scalar:
        return jnp.asarray(False)

    def after_sample(self, pace: Pace) -> None:
        return None

    def outcome(self, pace: Pace) -> None:
        return None
