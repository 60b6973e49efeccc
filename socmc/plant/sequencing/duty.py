"""One scenario's way through a duty's schedule."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from socmc.algebra import kept_unless, select, shared, times
from socmc.array_types import MinMax, Scalar, Vector
from socmc.plant.clock import Clock, whole
from socmc.plant.regulator import Demand
from socmc.plant.sequencing.sequencer import CUT_OFF, ENDED, Outcome, Pace
from socmc.plant.truth import Truth
from socmc.profiles.phrases import DAY_S
from socmc.profiles.schedule import GATE, HOLD, LIMITS, LONGEST_RUN, NEVER, OVERFULL, POWER, SLEEP, Row, Schedule
from socmc.scenarios.factors import Draw
from socmc.scenarios.noise import Noise

MOST_TICKS = 2**24
"""Of the plant's steps, idle ones included. Noise and metrics count them in float32."""
_LAST_TICKS = 512
"""Enough for a few legs, in which a run that is too long is closed."""
_STANDSTILL = 1000
"""So many rows beyond a pass's own in which no time goes by. Even steps with a chance of 2% all but never do that."""


class Playing(NamedTuple):
    """A place among all the cycles' values, and the span of the cycle that it is in."""

    place: Scalar = 0.0
    first: Scalar = 0.0
    stop: Scalar = 1.0


class Step(NamedTuple):
    """The row that a scenario is at, with what was drawn for it."""

    row: Scalar
    kind: Scalar
    level: Scalar
    limits: dict[str, Scalar]
    """Those of `LIMITS` that any row has."""
    playing: Playing | None


class Progress(NamedTuple):
    step: Step
    next_row: Scalar
    passes: Scalar
    due: Vector
    """When each of the schedule's timers next opens its gate, in sampling periods."""
    began: Scalar
    """The clock, as the present row began."""
    timeless_rows: Scalar
    closing: Scalar
    """1 from the closing sample on."""
    outcome: Outcome


def _once(condition: Scalar) -> Scalar:
    """As `shared`, since every field of the state depends on it."""
    return shared(jnp.where(condition, 1.0, 0.0)) > 0


class DutyPacer:
    def __init__(self, schedule: Schedule, steps_per_sample: int, draw: Draw, noise: Noise) -> None:
        self._schedule, self._steps, self._draw, self._noise = schedule, steps_per_sample, draw, noise
        self._columns = {name: np.array(values) for name, values in zip(Row._fields, zip(*schedule.rows))}
        self._limits = [name for name, never in LIMITS.items() if (self._columns[name] != never).any()]
        self._closing_row, self._drives = len(schedule.rows) - 1, len(schedule.cycles) > 1
        self._day = round(DAY_S / schedule.period_s)
        # A cycle goes on past its end for one sample's steps, so that only a sample's first place has to wrap.
        shapes = [np.resize(cycle.shape, len(cycle.shape) + steps_per_sample - 1) for cycle in schedule.cycles]
        self._values = np.concatenate(shapes)
        self._firsts = np.cumsum([0, *map(len, shapes)])[:-1]
        self._sizes = np.array([len(cycle.shape) for cycle in schedule.cycles])

    def start(self) -> Pace:
        limits = {name: LIMITS[name] for name in self._limits}
        step = Step(float(self._closing_row), 0.0, 0.0, limits, Playing() if self._drives else None)
        due = tuple(self._interval(timer) for timer in range(len(self._schedule.every_days)))
        progress = Progress(step, 0.0, 0.0, due, began=0.0, timeless_rows=0.0, closing=0.0, outcome=Outcome())
        return Pace(Clock(), left=0.0, fresh=1.0, over=0.0, own=progress)

    def demand(self, pace: Pace, later: Scalar) -> Demand:
        step: Step = pace.own.step
        level = step.level
        if step.playing:
            place = whole(step.playing.place + later)
            level = level * jnp.asarray(self._values).at[place].get(
                mode="promise_in_bounds", wrap_negative_indices=False
            )
        return Demand(level, *(step.kind == kind if self._schedule.has(kind) else None for kind in (POWER, HOLD)))

    def has_ended(self, pace: Pace, truth: Truth) -> Scalar:
        """In a pack, the first cell to reach a limit ends the step."""
        extents = {"v": (truth.voltage_v,) * 2, "soc": (truth.soc,) * 2, "a": (abs(truth.current_a),) * 2}
        if truth.spread:
            extents |= {"v": truth.spread.voltage_v, "soc": truth.spread.soc}
        ended = jnp.asarray(False)
        for name, limit in pace.own.step.limits.items():
            side, quantity = name.split("_")
            ended |= extents[quantity][0] <= limit if side == "least" else extents[quantity][1] >= limit
        return ended

    def after_sample(self, pace: Pace) -> Progress:
        progress: Progress = pace.own
        if not (playing := progress.step.playing):
            return progress
        place, size = playing.place + self._steps, playing.stop - playing.first
        if self._steps == 1:
            place = jnp.where(place < playing.stop, place, playing.first)
        else:
            place = playing.first + jnp.mod(place - playing.first, size)
        return progress._replace(step=progress.step._replace(playing=playing._replace(place=place)))

    def outcome(self, pace: Pace) -> Outcome:
        return pace.own.outcome

    def turn(self, pace: Pace, soc: MinMax, tick: Scalar) -> tuple[Pace, Scalar]:
        now, is_free = pace.clock.periods, _once((pace.left <= 0) & (pace.over == 0))
        progress = kept_unless(is_free, self._after_row(pace, soc), pace.own)
        is_done = (progress.passes >= min(self._schedule.passes, NEVER)) | (now >= self._schedule.limit)
        is_done |= (progress.outcome.cut_off_step > 0) | (progress.closing > 0)

        runs_out = (tick + _LAST_TICKS) * self._steps >= MOST_TICKS
        stands_still = progress.timeless_rows > self._closing_row + _STANDSTILL
        is_stopped = (pace.over == 0) & ~(is_free & is_done) & (runs_out | stands_still)
        is_stopped |= is_free & (now >= LONGEST_RUN)
        stopped_step = jnp.where(is_stopped, -1.0, progress.outcome.stopped_step)
        progress = progress._replace(outcome=progress.outcome._replace(stopped_step=stopped_step))
        is_free, is_done = _once(is_free | is_stopped), _once(is_done | is_stopped)

        closes = is_done & (pace.fresh > 0)
        row = whole(shared(jnp.where(closes, float(self._closing_row), progress.next_row)))
        begun, slept = self._begun(pace._replace(own=progress), row, soc[0])
        begun = begun._replace(own=begun.own._replace(closing=jnp.where(closes, 1.0, 0.0)))
        # The closing sample is taken at the run's end, and adds nothing to its length.
        ended = Pace(Clock.of(now - whole(progress.closing)), 0.0, 0.0, 1.0, progress)
        going_on = pace._replace(clock=Clock.of(now))
        begins = _once(is_free & (closes | ~is_done))
        return kept_unless(begins, begun, kept_unless(is_free, ended, going_on)), jnp.where(begins, slept, 0)

    def _after_row(self, pace: Pace, soc: MinMax) -> Progress:
        """With a note of how the present row has ended."""
        progress: Progress = pace.own
        row, outcome = whole(progress.step.row), progress.outcome
        timed_out = (pace.left == 0) & self._at("is_bound", row) & (pace.clock.periods < self._schedule.limit)
        is_spent = (soc[1] >= OVERFULL) | (
            self._at("stops_at_empty", row) & (soc[0] <= progress.step.limits.get("least_soc", 0))
        )
        is_stopped = timed_out | ((pace.left == ENDED) & is_spent)
        wraps = progress.next_row >= self._closing_row
        return progress._replace(
            next_row=jnp.where(wraps, 0.0, progress.next_row),
            passes=progress.passes + wraps,
            timeless_rows=jnp.where(pace.clock.rounded > progress.began, 0.0, progress.timeless_rows + 1),
            outcome=outcome._replace(
                stopped_step=jnp.where(is_stopped, outcome.step, outcome.stopped_step),
                cut_off_step=jnp.where(pace.left == CUT_OFF, outcome.step, outcome.cut_off_step),
            ),
        )

    def _begun(self, pace: Pace, row: Scalar, soc: Scalar) -> tuple[Pace, Scalar]:
        """At the start of this row; and the sleep that it is."""
        progress, now, kind = pace.own, pace.clock.periods, self._at("kind", row)
        # A draw depends on the row and the pass alone, so that skipping one group leaves the rest of a life as it was.
        occasion = progress.passes.astype(np.uint32) * np.uint32(len(self._schedule.rows)) + row.astype(np.uint32)
        cycle = self._whole_between("cycles", row, occasion)
        limits = {name: self._between(name, row, occasion) for name in self._limits}
        step = Step(row, kind, self._level(row, cycle, occasion), limits, self._playing(row, cycle, occasion))
        length = self._length(row, cycle, occasion, now)
        slept = jnp.where(kind == SLEEP, length, 0)
        is_open, due = self._gate(row, occasion, soc, pace)
        number = self._at("number", row)
        progress = progress._replace(
            step=step,
            next_row=row + 1 + jnp.where(is_open, 0, self._at("skipped", row)),
            due=due,
            began=pace.clock.rounded,
            outcome=progress.outcome._replace(step=jnp.where(row == self._closing_row, progress.outcome.step, number)),
        )
        left = jnp.minimum(length - slept, MOST_TICKS).astype(float)
        return Pace(Clock.of(now + slept), left, jnp.where(slept > 0, 1.0, pace.fresh), 0.0, progress), slept

    def _level(self, row: Scalar, cycle: Scalar, occasion: Scalar) -> Scalar:
        level = self._between("level", row, occasion)
        peak_a = jnp.array([each.peak_a for each in self._schedule.cycles])[cycle]
        level = select(self._at("has_own_level", row), peak_a, level)
        return jnp.where(self._at("kind", row) == HOLD, level, times(self._draw.get("load_scale", 1.0), level))

    def _playing(self, row: Scalar, cycle: Scalar, occasion: Scalar) -> Playing | None:
        if not self._drives:
            return None
        first, size = (jnp.asarray(values, np.int32)[cycle] for values in (self._firsts, self._sizes))
        offset = select(self._at("from_anywhere", row), self._among(size, "from_anywhere", occasion), 0)
        return Playing(first + offset, first, first + size)

    def _length(self, row: Scalar, cycle: Scalar, occasion: Scalar, now: Scalar) -> Scalar:
        one_cycle = jnp.asarray(-(-self._sizes // self._steps), np.int32)[cycle]
        length = select(self._at("is_one_cycle", row), one_cycle, self._whole_between("length", row, occasion))
        habits = {"trip_scale": cycle > 0, "parking_scale": self._at("kind", row) == SLEEP}
        for name in (name for name in habits if name in self._draw):
            scaled = jnp.round(jnp.asarray(length, np.float32) * jnp.asarray(self._draw[name], np.float32))
            applies = habits[name] & (length < LONGEST_RUN) & jnp.logical_not(self._at("is_bound", row))
            length = jnp.where(applies, whole(jnp.minimum(scaled, LONGEST_RUN)), length)
        # The wait is for the range's next opening, or else a step that begins within it would last minutes or a day.
        opens = self._at("time_of_day", row, 0)
        wait = jnp.mod(opens - now, max(self._day, 1)) + self._whole_between("time_of_day", row, occasion) - opens
        length = select(opens >= 0, jnp.minimum(length, wait), length)
        return whole(jnp.where(row == self._closing_row, 1, jnp.minimum(length, self._schedule.limit - now)))

    def _gate(self, row: Scalar, occasion: Scalar, soc: Scalar, pace: Pace) -> tuple[Scalar, Vector]:
        """Whether the row lets the next one run, and the timers after it."""
        if not self._schedule.has(GATE):
            return True, ()
        below_soc, now, timer = self._at("below_soc", row), pace.clock.rounded, self._at("timer", row)
        below_soc = jnp.where(below_soc < NEVER, self._draw.get("plug_in_soc", below_soc), NEVER)
        is_open = (self._noise.share("chance", occasion) < self._at("chance", row)) & (soc < below_soc)
        for j, due in enumerate(pace.own.due):
            is_open &= (timer != j) | (now >= due)
        intervals = map(self._interval, range(len(pace.own.due)))
        next_due = ((jnp.floor(now / interval) + 1) * interval for interval in intervals)
        timers = enumerate(zip(next_due, pace.own.due))
        return is_open, tuple(jnp.where(is_open & (timer == j), new, old) for j, (new, old) in timers)

    def _interval(self, timer: int) -> Scalar:
        days = self._draw.get("full_charge_days", self._schedule.every_days[timer])
        return jnp.maximum(jnp.round(days * (DAY_S / self._schedule.period_s)), 1.0)

    def _at(self, name: str, row: Scalar, end: int | None = None) -> Scalar:
        """A field of the row, or one end of it. What all rows share is a plain number."""
        column = self._columns[name] if end is None else self._columns[name][:, end]
        if (column == column[0]).all():
            return column[0].item()
        return jnp.asarray(column, np.int32 if column.dtype.kind == "i" else None)[row]

    def _is_drawn(self, name: str) -> bool:
        return bool(np.diff(self._columns[name]).any())

    def _between(self, name: str, row: Scalar, occasion: Scalar) -> Scalar:
        low = self._at(name, row, 0)
        return low + (self._at(name, row, 1) - low) * self._noise.share(name, occasion) if self._is_drawn(name) else low

    def _whole_between(self, name: str, row: Scalar, occasion: Scalar) -> Scalar:
        low = self._at(name, row, 0)
        return low + self._among(self._at(name, row, 1) - low + 1, name, occasion) if self._is_drawn(name) else low

    def _among(self, count: Scalar, channel: str, occasion: Scalar) -> Scalar:
        """A whole number below `count`. In float32 at any precision, so that both give a scenario the same life."""
        return jnp.minimum(whole(self._noise.share(channel, occasion) * jnp.asarray(count, np.float32)), count - 1)
