"""One scenario's way through a duty's schedule."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from socmc.algebra import kept_unless, select, shared, times
from socmc.array_types import Flag, MinMax, Scalar, Vector
from socmc.plant.clock import Clock, as_int
from socmc.plant.regulator import Demand
from socmc.plant.sequencing.sequencer import CUT_OFF, ENDED, SequencerState, StepNumbers
from socmc.plant.truth import Truth
from socmc.profiles.phrases import DAY_S
from socmc.profiles.schedule import (
    GATE,
    HOLD,
    LIMITS,
    LONGEST_RUN,
    NEVER,
    OVERFULL,
    POWER,
    RESISTANCE,
    SLEEP,
    Row,
    Schedule,
)
from socmc.scenarios.factors import Draw
from socmc.scenarios.noise import Noise
from socmc.scenarios.sampling import SITUATION

MOST_TICKS = 2**24
"""The most steps of the plant in one run, with those in which it waits. Noise and metrics count them in float32."""
_LAST_TICKS = 512
"""These are enough for a few frames, in which a run that is too long is closed."""
_STANDSTILL = 1000
"""A run is stopped once so many rows, beyond those of one pass, have taken no time. Even steps with a chance of 2%
almost never do that."""


class CyclePosition(NamedTuple):
    """A place among the values of all the drive cycles, and the span of the cycle that it is in."""

    place: Scalar = 0.0
    first: Scalar = 0.0
    stop: Scalar = 1.0


class ActiveRow(NamedTuple):
    """The row that a scenario is at, with what was drawn for it."""

    row: Scalar
    kind: Scalar
    level: Scalar
    limits: dict[str, Scalar]
    """The ends of the step. It has those of `LIMITS` that any row of the schedule has."""
    cycle: CyclePosition | None


class DutyPosition(NamedTuple):
    """Where in its schedule a scenario is."""

    step: ActiveRow
    next_row: Scalar
    passes: Scalar
    due: Vector
    """When each of the schedule's timers next opens its gate, in sampling periods."""
    began: Scalar
    """The clock when the present row began."""
    rows_without_time: Scalar
    closing: Scalar
    """1 from the closing sample on. That sample is taken if the run would otherwise end with a sleep."""
    step_numbers: StepNumbers


def _shared_flag(condition: Flag) -> Flag:
    """The condition, computed once as `shared` does. Every field of the state depends on it."""
    return shared(jnp.where(condition, 1.0, 0.0)) > 0


class DutySequencer:
    """A `Sequencer` that goes through the rows of a schedule."""

    def __init__(self, schedule: Schedule, steps_per_sample: int, draw: Draw, noise: Noise) -> None:
        self._schedule = schedule
        self._steps_per_sample = steps_per_sample
        self._draw = draw
        self._noise = noise
        self._columns = {name: np.array(values) for name, values in zip(Row._fields, zip(*schedule.rows))}
        self._limits = [name for name, never in LIMITS.items() if (self._columns[name] != never).any()]
        self._closing_row = len(schedule.rows) - 1
        self._drives = len(schedule.cycles) > 1
        self._day = round(DAY_S / schedule.period_s)
        # A cycle goes on past its end for one sample's steps, so that only a sample's first place has to wrap.
        shapes = [np.resize(cycle.shape, len(cycle.shape) + steps_per_sample - 1) for cycle in schedule.cycles]
        self._values = np.concatenate(shapes)
        self._firsts = np.cumsum([0, *map(len, shapes)])[:-1]
        self._sizes = np.array([len(cycle.shape) for cycle in schedule.cycles])

    def start(self) -> SequencerState:
        limits = {name: LIMITS[name] for name in self._limits}
        step = ActiveRow(float(self._closing_row), 0.0, 0.0, limits, CyclePosition() if self._drives else None)
        due = tuple(self._interval(timer) for timer in range(len(self._schedule.every_days)))
        position = DutyPosition(
            step, 0.0, 0.0, due, began=0.0, rows_without_time=0.0, closing=0.0, step_numbers=StepNumbers()
        )
        return SequencerState(Clock(), samples_left=0.0, just_woke=1.0, is_over=0.0, position=position)

    def demand(self, state: SequencerState, later: Scalar) -> Demand:
        step: ActiveRow = state.position.step
        level = step.level
        if step.cycle:
            place = as_int(step.cycle.place + later)
            level = level * jnp.asarray(self._values).at[place].get(
                mode="promise_in_bounds", wrap_negative_indices=False
            )
        return Demand(
            level, *(step.kind == kind if self._schedule.has(kind) else None for kind in (POWER, HOLD, RESISTANCE))
        )

    def has_ended(self, state: SequencerState, truth: Truth) -> Flag:
        """In a pack, the first cell to reach a limit ends the step."""
        extents = {"v": (truth.voltage_v,) * 2, "soc": (truth.soc,) * 2, "a": (abs(truth.current_a),) * 2}
        if truth.spread:
            extents |= {"v": truth.spread.voltage_v, "soc": truth.spread.soc}
        ended = jnp.asarray(False)
        for name, limit in state.position.step.limits.items():
            side, quantity = name.split("_")
            ended |= extents[quantity][0] <= limit if side == "least" else extents[quantity][1] >= limit
        return ended

    def position_after_sample(self, state: SequencerState) -> DutyPosition:
        position: DutyPosition = state.position
        if not (cycle := position.step.cycle):
            return position
        place, size = cycle.place + self._steps_per_sample, cycle.stop - cycle.first
        if self._steps_per_sample == 1:
            place = jnp.where(place < cycle.stop, place, cycle.first)
        else:
            place = cycle.first + jnp.mod(place - cycle.first, size)
        return position._replace(step=position.step._replace(cycle=cycle._replace(place=place)))

    def step_numbers(self, state: SequencerState) -> StepNumbers:
        return state.position.step_numbers

    def begin_frame(self, state: SequencerState, soc: MinMax, tick: Scalar) -> tuple[SequencerState, Scalar]:
        now = state.clock.periods
        is_free = _shared_flag((state.samples_left <= 0) & (state.is_over == 0))  # It waits for its next row.
        position = kept_unless(is_free, self._after_row(state, soc), state.position)
        is_done = (position.passes >= min(self._schedule.passes, NEVER)) | (now >= self._schedule.limit)
        is_done |= (position.step_numbers.cut_off > 0) | (position.closing > 0)

        runs_out = (tick + _LAST_TICKS) * self._steps_per_sample >= MOST_TICKS
        stands_still = position.rows_without_time > self._closing_row + _STANDSTILL
        is_stopped = (state.is_over == 0) & ~(is_free & is_done) & (runs_out | stands_still)
        is_stopped |= is_free & (now >= LONGEST_RUN)
        stopped = jnp.where(is_stopped, -1.0, position.step_numbers.stopped)
        position = position._replace(step_numbers=position.step_numbers._replace(stopped=stopped))
        is_free, is_done = _shared_flag(is_free | is_stopped), _shared_flag(is_done | is_stopped)

        closes = is_done & (state.just_woke > 0)
        row = as_int(shared(jnp.where(closes, float(self._closing_row), position.next_row)))
        begun, slept = self._begin_row(state._replace(position=position), row, soc[0])
        begun = begun._replace(position=begun.position._replace(closing=jnp.where(closes, 1.0, 0.0)))
        # The closing sample is taken at the run's end, and adds nothing to its length.
        ended = SequencerState(Clock.of(now - as_int(position.closing)), 0.0, 0.0, 1.0, position)
        going_on = state._replace(clock=Clock.of(now))
        begins = _shared_flag(is_free & (closes | ~is_done))
        return kept_unless(begins, begun, kept_unless(is_free, ended, going_on)), jnp.where(begins, slept, 0)

    def _after_row(self, state: SequencerState, soc: MinMax) -> DutyPosition:
        """The position after the present row, with a note of how that row has ended."""
        position: DutyPosition = state.position
        row, step_numbers = as_int(position.step.row), position.step_numbers
        timed_out = (state.samples_left == 0) & self._at("is_bound", row) & (state.clock.periods < self._schedule.limit)
        is_spent = (soc[1] >= OVERFULL) | (
            self._at("stops_at_empty", row) & (soc[0] <= position.step.limits.get("least_soc", 0))
        )
        is_stopped = timed_out | ((state.samples_left == ENDED) & is_spent)
        wraps = position.next_row >= self._closing_row
        return position._replace(
            next_row=jnp.where(wraps, 0.0, position.next_row),
            passes=position.passes + wraps,
            rows_without_time=jnp.where(state.clock.rounded > position.began, 0.0, position.rows_without_time + 1),
            step_numbers=step_numbers._replace(
                stopped=jnp.where(is_stopped, step_numbers.present, step_numbers.stopped),
                cut_off=jnp.where(state.samples_left == CUT_OFF, step_numbers.present, step_numbers.cut_off),
            ),
        )

    def _begin_row(self, state: SequencerState, row: Scalar, soc: Scalar) -> tuple[SequencerState, Scalar]:
        """The state at the start of this row; and the sampling periods that it sleeps, if it is a sleep."""
        position = state.position
        now = state.clock.periods
        kind = self._at("kind", row)
        # A draw depends on the row and the pass alone, so skipping one group leaves the rest of a run as it was.
        occasion = position.passes.astype(np.uint32) * np.uint32(len(self._schedule.rows)) + row.astype(np.uint32)
        cycle_index = self._int_between("cycles", row, occasion)
        limits = {name: self._between(name, row, occasion) for name in self._limits}
        step = ActiveRow(
            row, kind, self._level(row, cycle_index, occasion), limits, self._cycle_position(row, cycle_index, occasion)
        )
        length = self._length(row, cycle_index, occasion, now)
        slept = jnp.where(kind == SLEEP, length, 0)
        is_open, due = self._gate(row, occasion, soc, state)
        number = self._at("number", row)
        position = position._replace(
            step=step,
            next_row=row + 1 + jnp.where(is_open, 0, self._at("skipped", row)),
            due=due,
            began=state.clock.rounded,
            step_numbers=position.step_numbers._replace(
                present=jnp.where(row == self._closing_row, position.step_numbers.present, number)
            ),
        )
        samples_left = jnp.minimum(length - slept, MOST_TICKS).astype(float)
        return SequencerState(
            Clock.of(now + slept), samples_left, jnp.where(slept > 0, 1.0, state.just_woke), 0.0, position
        ), slept

    def _level(self, row: Scalar, cycle_index: Scalar, occasion: Scalar) -> Scalar:
        level = self._between("level", row, occasion)
        peak_a = jnp.array([each.peak_a for each in self._schedule.cycles])[cycle_index]
        level = select(self._at("has_own_level", row), peak_a, level)
        kind, scale = self._at("kind", row), self._draw.get("load_scale", 1.0)
        scaled = times(scale, level)
        if self._schedule.has(RESISTANCE):  # A heavier load is a smaller resistance.
            scaled = jnp.where(kind == RESISTANCE, level / jnp.maximum(scale, 1 / NEVER), scaled)
        return jnp.where(kind == HOLD, level, scaled)

    def _cycle_position(self, row: Scalar, cycle_index: Scalar, occasion: Scalar) -> CyclePosition | None:
        if not self._drives:
            return None
        first, size = (jnp.asarray(values, np.int32)[cycle_index] for values in (self._firsts, self._sizes))
        offset = select(self._at("from_anywhere", row), self._among(size, "from_anywhere", occasion), 0)
        return CyclePosition(first + offset, first, first + size)

    def _length(self, row: Scalar, cycle_index: Scalar, occasion: Scalar, now: Scalar) -> Scalar:
        one_cycle = jnp.asarray(-(-self._sizes // self._steps_per_sample), np.int32)[cycle_index]
        length = select(self._at("is_one_cycle", row), one_cycle, self._int_between("length", row, occasion))
        scales = {"trip_scale": cycle_index > 0, "parking_scale": self._at("kind", row) == SLEEP}
        for name in (name for name in scales if name in self._draw):
            scaled = jnp.round(jnp.asarray(length, np.float32) * jnp.asarray(self._draw[name], np.float32))
            applies = scales[name] & (length < LONGEST_RUN) & jnp.logical_not(self._at("is_bound", row))
            length = jnp.where(applies, as_int(jnp.minimum(scaled, LONGEST_RUN)), length)
        # The wait is for the range's next opening, or else a step that begins within it would last minutes or a day.
        opens = self._at("time_of_day", row, 0)
        wait = jnp.mod(opens - now, max(self._day, 1)) + self._int_between("time_of_day", row, occasion) - opens
        length = select(opens >= 0, jnp.minimum(length, wait), length)
        return as_int(jnp.where(row == self._closing_row, 1, jnp.minimum(length, self._schedule.limit - now)))

    def _gate(self, row: Scalar, occasion: Scalar, soc: Scalar, state: SequencerState) -> tuple[Scalar, Vector]:
        """Whether the row lets the next one run, and the timers after it."""
        if not self._schedule.has(GATE):
            return True, ()
        below_soc, now, timer = self._at("below_soc", row), state.clock.rounded, self._at("timer", row)
        below_soc = jnp.where(below_soc < NEVER, self._draw.get("plug_in_soc", below_soc), NEVER)
        is_open = (self._noise.share("chance", occasion) < self._at("chance", row)) & (soc < below_soc)
        if SITUATION in self._draw:
            is_open &= (self._at("situation", row) < 0) | (self._at("situation", row) == self._draw[SITUATION])
        for j, due in enumerate(state.position.due):
            is_open &= (timer != j) | (now >= due)
        intervals = map(self._interval, range(len(state.position.due)))
        next_due = ((jnp.floor(now / interval) + 1) * interval for interval in intervals)
        timers = enumerate(zip(next_due, state.position.due))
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

    def _int_between(self, name: str, row: Scalar, occasion: Scalar) -> Scalar:
        low = self._at(name, row, 0)
        return low + self._among(self._at(name, row, 1) - low + 1, name, occasion) if self._is_drawn(name) else low

    def _among(self, count: Scalar, channel: str, occasion: Scalar) -> Scalar:
        """A whole number below `count`. It is drawn in float32, so that the precision changes no step."""
        return jnp.minimum(as_int(self._noise.share(channel, occasion) * jnp.asarray(count, np.float32)), count - 1)
