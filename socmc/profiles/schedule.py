"""A duty as tables that a compiled loop can look up, for one cell and one sampling period."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from socmc.cell.model import Model
from socmc.cell.spec import Cell
from socmc.errors import InputError
from socmc.profiles.base import Profile
from socmc.profiles.duty import Duty, Group, naming_step, texts_of
from socmc.profiles.phrases import DAY_S, Amount, Phrase, parse
from socmc.profiles.piecewise import HOUR_S

CURRENT, POWER, HOLD, SLEEP, GATE, RESISTANCE = range(6)
"""The kinds of row. A gate decides whether the group that follows it runs."""
LONGEST_RUN = 2**30
"""This is in sampling periods, and is 34 years at 1 s. The sum of two such lengths still fits an int32."""
OVERFULL = 1.1
"""No step charges beyond this SOC. A hold a little above the OCV at full stays well below it."""
NEVER = 1e9
"""A limit so large that it is never reached."""
LIMITS = {"least_v": -NEVER, "most_v": NEVER, "least_soc": -NEVER, "most_soc": NEVER, "least_a": -NEVER}
"""The limits at which a step may end. Each has this value in a step that does not use it."""

_CAPACITIES = 3
"""A step without a length may take this many times what its rate needs for the whole capacity, and at least a day."""
_SLOWEST_C_RATE = 1e-3
"""A drive with a mean rate below this gives back what it takes, so its rate does not show how long it needs."""
_SOC_SLACK = 1e-6
"""SOC limits are moved by this, so that a limit which is reached exactly counts as reached in either precision."""
_MOST_CYCLE_STEPS = 2**24
"""Positions in the cycles are counted in float32, which is exact up to this."""
_OTHER_CELL = 1.5
"""A voltage this many times the OCV at full is meant for another cell, or for a pack."""
_ROUNDED_SHARE = 0.01
"""Rounding to whole samples may change a step's length by this share without a caveat."""


class Row(NamedTuple):
    """One step or gate. A pair of values is a range from which one is drawn. Times are in sampling periods."""

    kind: int = CURRENT
    number: int = 0
    """The number of the step in `Duty.texts`, from 1."""
    level: tuple[float, float] = (0.0, 0.0)
    """It is in A, W, V or Ω, depending on the kind. Discharge is positive."""
    length: tuple[int, int] = (0, 0)
    is_bound: bool = False
    """Whether the length is only a time limit, on a step that should end on another condition."""
    time_of_day: tuple[int, int] = (-1, -1)
    least_v: tuple[float, float] = (-NEVER, -NEVER)
    most_v: tuple[float, float] = (NEVER, NEVER)
    least_soc: tuple[float, float] = (-NEVER, -NEVER)
    most_soc: tuple[float, float] = (NEVER, NEVER)
    least_a: tuple[float, float] = (-NEVER, -NEVER)
    stops_at_empty: bool = False
    """Whether `least_soc` was added only because the cell may never reach `least_v`."""
    cycles: tuple[int, int] = (0, 0)
    """The index in `Schedule.cycles` of the cycle that the level multiplies. Cycle 0 is a constant 1."""
    has_own_level: bool = False
    """Whether the level is the cycle's own peak."""
    is_one_cycle: bool = False
    """Whether the step ends after one pass of its cycle."""
    from_anywhere: bool = False
    chance: float = 1.0
    below_soc: float = NEVER
    timer: int = -1
    """The index of a gate's period in `Schedule.every_days`, or -1 if it has none."""
    situation: int = -1
    """The gate opens only for the scenarios of the situation with this index, or for all with -1."""
    skipped: int = 0
    """The number of rows that are skipped if the gate is closed."""

    @property
    def has_no_length(self) -> bool:
        return self.is_bound or self.is_one_cycle or self.length[0] == LONGEST_RUN


class Cycle(NamedTuple):
    shape: np.ndarray
    """The current at each of the plant's time steps, scaled to a peak of 1."""
    peak_a: float


@dataclass(frozen=True, eq=False)
class Schedule:
    rows: tuple[Row, ...]
    """The rows of one pass. One more row follows: a rest of one sample, for a run that would otherwise end asleep."""
    cycles: tuple[Cycle, ...]
    every_days: tuple[float, ...]
    passes: float
    limit: int
    """The greatest length of the run, in sampling periods."""
    period_s: float
    charging: tuple[int, ...]
    """The numbers of the steps that charge."""
    rounded: tuple[str, ...]
    """The steps whose length is far from a whole number of samples."""

    def has(self, kind: int) -> bool:
        return any(row.kind == kind for row in self.rows)

    @property
    def is_random(self) -> bool:
        """Whether anything in the duty is drawn, so that scenarios go through different steps."""
        has_ranges = any(isinstance(value, tuple) and value[0] < value[1] for row in self.rows for value in row)
        return has_ranges or any(row.from_anywhere or 0 < row.chance < 1 for row in self.rows)


def schedule_of(duty: Duty, cell: Cell, dt_s: float, steps_per_sample: int, *, by_situation: bool = False) -> Schedule:
    """With `by_situation`, each of the duty's entries is run only by the scenarios of the situation with its index."""
    builder = _ScheduleBuilder(duty, cell, dt_s, steps_per_sample)
    steps = builder.rows_by_situation(duty.steps) if by_situation else builder.rows(duty.steps, 1)
    rows = (*steps, Row(length=(1, 1)))
    limit = LONGEST_RUN if duty.duration_s is None else builder.periods(duty.duration_s, "profile.duration_s")
    return Schedule(
        rows=rows,
        cycles=tuple(builder.cycles),
        every_days=tuple(builder.every_days),
        passes=duty.repeat or (1 if duty.duration_s is None else math.inf),
        limit=limit,
        period_s=builder.period_s,
        charging=tuple(builder.charging),
        rounded=tuple(builder.rounded),
    )


class _ScheduleBuilder:
    """Turns steps into rows. Meanwhile it collects the schedule's other tables in its public attributes."""

    def __init__(self, duty: Duty, cell: Cell, dt_s: float, steps_per_sample: int) -> None:
        self._duty = duty
        self._cell = cell
        self._dt_s = dt_s
        self._model = Model(cell, dt_s)
        self._loads = duty.driven()
        self._first_cycles: dict[tuple[str, ...], int] = {}
        self.period_s = dt_s * steps_per_sample
        self.cycles = [Cycle(np.ones(1), 0.0)]
        self.every_days: list[float] = []
        self.charging: list[int] = []
        self.rounded: list[str] = []

    def rows(self, steps: tuple[str | Group, ...], number: int) -> Iterator[Row]:
        """Yield the rows of these steps, the first of which has this `number`."""
        for entry in steps:
            if isinstance(entry, Group):
                inner = list(self.rows(entry.steps, number)) * entry.repeat
                if entry.is_conditional:
                    yield self._gate(entry, len(inner))
                yield from inner
                number += len(texts_of(entry.steps))
            else:
                with naming_step(entry):
                    row = self._row(entry, number)
                yield row
                number += 1

    def rows_by_situation(self, entries: tuple[str | Group, ...]) -> Iterator[Row]:
        for index, entry in enumerate(entries):
            inner = list(self.rows((entry,), 1 + len(texts_of(entries[:index]))))
            yield Row(GATE, situation=index, skipped=len(inner))
            yield from inner

    def periods(self, time_s: float, what: str) -> int:
        """Return the time in whole sampling periods. Messages call it `what`."""
        if time_s / self.period_s > LONGEST_RUN:
            raise InputError(f"{what} is over {LONGEST_RUN:,} samples long. Shorten it, or raise dt_s.")
        if round(time_s / self.period_s) == 0 < time_s:
            raise InputError(f"{what} is shorter than a sample of {self.period_s:g} s. Lower dt_s or sample_period_s.")
        return round(time_s / self.period_s)

    def _gate(self, group: Group, skipped: int) -> Row:
        gate = Row(GATE, skipped=skipped)
        if group.chance is not None:
            gate = gate._replace(chance=group.chance)
        if group.below_soc is not None:
            gate = gate._replace(below_soc=group.below_soc)
        if group.every_days is not None:
            self.periods(group.every_days * DAY_S, "profile.steps: a group's every_days")
            gate = gate._replace(timer=len(self.every_days))
            self.every_days.append(group.every_days)
        return gate

    def _row(self, text: str, number: int) -> Row:
        phrase = parse(text)
        by_unit = {"W": POWER, "V": HOLD, "Ohm": RESISTANCE}.get(phrase.level.unit if phrase.level else "", CURRENT)
        kind = SLEEP if phrase.verb == "sleep" else by_unit
        row = Row(kind, number, self._level(phrase), from_anywhere=phrase.from_anywhere)
        if phrase.loads:
            first = self._first_cycle(phrase.loads)
            row = row._replace(cycles=(first, first + len(phrase.loads) - 1), has_own_level=phrase.level is None)
        rates = self._c_rates(row)
        charges = phrase.verb == "hold" or max(rates) < 0
        if charges:
            self.charging.append(number)
        row = self._with_ends(row, phrase, charges)
        return self._with_length(row, phrase, text, min(map(abs, rates)))

    def _in_base_units(self, amount: Amount) -> tuple[float, float]:
        scale = self._cell.capacity_ah if amount.unit == "C" else 1.0
        return scale * amount.low, scale * amount.high

    def _level(self, phrase: Phrase) -> tuple[float, float]:
        low, high = self._in_base_units(phrase.level) if phrase.level else (0.0, 0.0)
        if phrase.verb == "hold":
            self._check_voltage(low, high, is_least=True)
        return (-high, -low) if phrase.verb == "charge" else (low, high)

    def _check_voltage(self, low_v: float, high_v: float, *, is_least: bool) -> None:
        cell, full_v = self._cell, self._model.ocv(1.0)[0]
        if is_least and cell.cutoff_v is not None and low_v < cell.cutoff_v:
            raise InputError(
                f"cell '{cell.name}' is cut off at {cell.cutoff_v:g} V, so it never gets to {low_v:g} V. "
                "Raise that, or lower cell.cutoff_v."
            )
        if high_v > _OTHER_CELL * full_v:
            raise InputError(f"cell '{cell.name}' is full at {full_v:.3g} V, so it never gets to {high_v:g} V.")

    def _first_cycle(self, names: tuple[str, ...]) -> int:
        """Return the index of the first of these loads' cycles, which are adjacent. Add them if they are new."""
        if names not in self._first_cycles:
            self._first_cycles[names] = len(self.cycles)
            self.cycles += [self._cycle(self._loads[name]) for name in names]
            if sum(len(cycle.shape) for cycle in self.cycles) > _MOST_CYCLE_STEPS:
                raise InputError(f"the loads have over {_MOST_CYCLE_STEPS:,} steps. Shorten them, or raise dt_s.")
        return self._first_cycles[names]

    def _cycle(self, load: Profile) -> Cycle:
        cycle = load.cycle(self._cell.capacity_ah)
        peak = float(abs(cycle.c_rate).max())
        return Cycle(cycle.sample(self._dt_s) / (peak or 1.0), peak * self._cell.capacity_ah)

    def _c_rates(self, row: Row) -> list[float]:
        """Return the mean C-rates that the step may have: one for each of its cycles, at each end of its level."""
        if row.kind == HOLD:
            return [0.0]
        if row.kind == RESISTANCE:
            return [self._model.ocv(0.5)[0] / ohm / self._cell.capacity_ah for ohm in row.level]
        per_c_rate = self._cell.capacity_ah * (self._model.ocv(0.5)[0] if row.kind == POWER else 1.0)
        return [
            level * float(cycle.shape.mean()) / per_c_rate
            for cycle in self.cycles[row.cycles[0] : row.cycles[1] + 1]
            for level in ((cycle.peak_a,) if row.has_own_level else row.level)
        ]

    def _with_ends(self, row: Row, phrase: Phrase, charges: bool) -> Row:
        ends: dict[str, tuple[float, float]] = {}
        for amount, side in phrase.ends:
            name, values = self._end(row, amount, side or (1 if charges else -1), is_stated=bool(side))
            if name in ends:
                raise InputError("it has two ends of one kind. For one that is drawn, write as in 'until 70 to 90%'.")
            ends[name] = values
        if charges:
            ends.setdefault("most_soc", (OVERFULL, OVERFULL))
        stops_at_empty = "least_v" in ends and "least_soc" not in ends and phrase.verb != "rest" and not charges
        if stops_at_empty:
            ends["least_soc"] = (_SOC_SLACK, _SOC_SLACK)
        return row._replace(stops_at_empty=stops_at_empty, **ends)  # type: ignore[arg-type]

    def _end(self, row: Row, amount: Amount, side: int, *, is_stated: bool) -> tuple[str, tuple[float, float]]:
        """Return the field of `Row` that holds this end, and its value.

        `side` is 1 if the step ends above the amount, and -1 if below. `is_stated` says that the words gave the side.
        """
        low, high = self._in_base_units(amount)
        if amount.unit == "time of day":
            if not math.isclose(DAY_S / self.period_s, round(DAY_S / self.period_s)):
                raise InputError(f"a day is no whole number of samples of {self.period_s:g} s. Change dt_s.")
            return "time_of_day", (round(low / self.period_s), round(high / self.period_s))
        if amount.unit == "V":
            self._check_voltage(low, high, is_least=side < 0)
            return "most_v" if side > 0 else "least_v", (low, high)
        if amount.unit != "soc":
            return "least_a", (low, high)
        if row.kind == HOLD and not is_stated and row.level[1] < self._model.ocv(low)[0]:
            side = -1  # A hold below the OCV at that SOC discharges the cell.
        return "most_soc" if side > 0 else "least_soc", (low - side * _SOC_SLACK, high - side * _SOC_SLACK)

    def _with_length(self, row: Row, phrase: Phrase, text: str, c_rate: float) -> Row:
        if phrase.length:
            low_s, high_s, _ = phrase.length
            length = (round(low_s / self.period_s), self.periods(high_s, "it"))
            if low_s == high_s and not math.isclose(length[0] * self.period_s, low_s, rel_tol=_ROUNDED_SHARE):
                self.rounded.append(text)
            return row._replace(length=length)
        if not phrase.ends:
            return row._replace(is_one_cycle=True)
        if row.time_of_day[0] >= 0:
            return row._replace(length=(LONGEST_RUN, LONGEST_RUN))
        bound_s = max(DAY_S, _CAPACITIES * HOUR_S / c_rate) if c_rate > _SLOWEST_C_RATE else DAY_S
        bound = self.periods(self._duty.longest_step_s or bound_s, "profile.longest_step_s")
        return row._replace(length=(bound, bound), is_bound=True)
