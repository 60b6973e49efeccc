"""A duty as tables, for one cell and one sampling period: what a scan can look up."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from socmc.cell.model import Model
from socmc.cell.spec import Cell
from socmc.errors import InputError
from socmc.profiles.base import Profile
from socmc.profiles.duty import Duty, Group, naming_step, texts_of
from socmc.profiles.phrases import DAY_S, Amount, Phrase, parse
from socmc.profiles.steps import HOUR_S

CURRENT, POWER, HOLD, SLEEP, GATE = range(5)
"""The kinds of row. A gate decides whether the group behind it runs."""
LONGEST_RUN = 2**30
"""In sampling periods, so that the sum of two such fits an int32. That is 34 years of seconds."""
OVERFULL = 1.1
"""No step charges beyond this SOC. A hold a little above the OCV at full stays well below it."""
NEVER = 1e9
"""A limit that is not reached."""
LIMITS = {"least_v": -NEVER, "most_v": NEVER, "least_soc": -NEVER, "most_soc": NEVER, "least_a": -NEVER}
"""At which a step may end, each with its value in a step that has no such end."""

_CAPACITIES = 3
"""A step without a length may take so many times what its rate needs for the whole capacity, or else a day."""
_SLOWEST_C_RATE = 1e-3
"""A mean below this is a drive's that gives back what it takes, and says nothing of how long it needs."""
_SOC_SLACK = 1e-6
"""A SOC that a step would meet exactly then counts as met, in either precision."""
_MOST_CYCLE_STEPS = 2**24
"""Places in the cycles are counted in float32."""
_OTHER_CELL = 1.5
"""A voltage this many times the OCV at full is meant for another cell, or for a pack."""
_ROUNDED_SHARE = 0.01
"""Whole samples may change a step's length by this much without a word."""


class Row(NamedTuple):
    """A pair is the range of a draw. Times are in sampling periods."""

    kind: int = CURRENT
    number: int = 0
    """Of the step as written, from 1."""
    level: tuple[float, float] = (0.0, 0.0)
    """In A, W or V. Discharge is positive."""
    length: tuple[int, int] = (0, 0)
    is_bound: bool = False
    """Whether the length only bounds a step that should end otherwise."""
    time_of_day: tuple[int, int] = (-1, -1)
    least_v: tuple[float, float] = (-NEVER, -NEVER)
    most_v: tuple[float, float] = (NEVER, NEVER)
    least_soc: tuple[float, float] = (-NEVER, -NEVER)
    most_soc: tuple[float, float] = (NEVER, NEVER)
    least_a: tuple[float, float] = (-NEVER, -NEVER)
    stops_at_empty: bool = False
    """Whether `least_soc` only stands in for a voltage that the cell may never show."""
    cycles: tuple[int, int] = (0, 0)
    """Which one the level multiplies. Number 0 is a constant 1."""
    has_own_level: bool = False
    """Whether the cycle's own peak is the level."""
    is_one_cycle: bool = False
    from_anywhere: bool = False
    chance: float = 1.0
    below_soc: float = NEVER
    timer: int = -1
    """Which of `Schedule.every_days`."""
    skipped: int = 0
    """How many rows a closed gate passes over."""

    @property
    def has_no_length(self) -> bool:
        return self.is_bound or self.is_one_cycle or self.length[0] == LONGEST_RUN


class Cycle(NamedTuple):
    shape: np.ndarray
    """At each of the plant's steps, with a peak of 1."""
    peak_a: float


@dataclass(frozen=True, eq=False)
class Schedule:
    rows: tuple[Row, ...]
    """One pass; and last the rest of one sample that closes a run which would else end asleep."""
    cycles: tuple[Cycle, ...]
    every_days: tuple[float, ...]
    passes: float
    limit: int
    """On the run's length, in sampling periods."""
    period_s: float
    charging: tuple[int, ...]
    """The numbers of the steps that charge."""
    rounded: tuple[str, ...]
    """The steps whose length is far from a whole number of samples."""

    def has(self, kind: int) -> bool:
        return any(row.kind == kind for row in self.rows)

    @property
    def is_random(self) -> bool:
        """Whether scenarios draw lives of their own."""
        ranges = any(isinstance(value, tuple) and value[0] < value[1] for row in self.rows for value in row)
        return ranges or any(row.from_anywhere or 0 < row.chance < 1 for row in self.rows)


def schedule_of(duty: Duty, cell: Cell, dt_s: float, steps_per_sample: int) -> Schedule:
    writer = _Writer(duty, cell, dt_s, steps_per_sample)
    rows = (*writer.rows(duty.steps, 1), Row(length=(1, 1)))
    limit = LONGEST_RUN if duty.duration_s is None else writer.periods(duty.duration_s, "profile.duration_s")
    passes = duty.repeat or (1 if duty.duration_s is None else math.inf)
    numbers = tuple(writer.charging)
    cycles, every_days = tuple(writer.cycles), tuple(writer.every_days)
    return Schedule(rows, cycles, every_days, passes, limit, writer.period_s, numbers, tuple(writer.rounded))


class _Writer:
    def __init__(self, duty: Duty, cell: Cell, dt_s: float, steps_per_sample: int) -> None:
        self._duty, self._cell, self._dt_s = duty, cell, dt_s
        self._model, self._loads = Model(cell, dt_s), duty.driven()
        self._first_cycles: dict[tuple[str, ...], int] = {}
        self.period_s = dt_s * steps_per_sample
        self.cycles = [Cycle(np.ones(1), 0.0)]
        self.every_days: list[float] = []
        self.charging: list[int] = []
        self.rounded: list[str] = []

    def rows(self, steps: tuple[str | Group, ...], number: int) -> Iterator[Row]:
        """`number` is the first step's."""
        for entry in steps:
            if isinstance(entry, Group):
                inner = list(self.rows(entry.steps, number)) * entry.repeat
                yield from [self._gate(entry, len(inner))] * entry.is_conditional + inner
                number += len(texts_of(entry.steps))
            else:
                with naming_step(entry):
                    row = self._row(entry, number)
                yield row
                number += 1

    def periods(self, time_s: float, what: str) -> int:
        if time_s / self.period_s > LONGEST_RUN:
            raise InputError(f"{what} is over {LONGEST_RUN:,} samples long. Shorten it, or raise dt_s.")
        if round(time_s / self.period_s) == 0 < time_s:
            raise InputError(f"{what} is shorter than a sample of {self.period_s:g} s. Lower dt_s or sample_period_s.")
        return round(time_s / self.period_s)

    def _gate(self, group: Group, skipped: int) -> Row:
        given: dict[str, Any] = {"chance": group.chance, "below_soc": group.below_soc}
        if group.every_days is not None:
            self.periods(group.every_days * DAY_S, "profile.steps: a group's every_days")
            given["timer"] = len(self.every_days)
            self.every_days.append(group.every_days)
        return Row(GATE, skipped=skipped, **{name: value for name, value in given.items() if value is not None})

    def _row(self, text: str, number: int) -> Row:
        phrase = parse(text)
        in_watts = phrase.level is not None and phrase.level.unit == "W"
        kind = {"hold": HOLD, "sleep": SLEEP}.get(phrase.verb, POWER if in_watts else CURRENT)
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
        """The means that the step may have, at the ends of its ranges."""
        if row.kind == HOLD:
            return [0.0]
        per_c_rate = self._cell.capacity_ah * (self._model.ocv(0.5)[0] if row.kind == POWER else 1.0)
        return [
            level * float(cycle.shape.mean()) / per_c_rate
            for cycle in self.cycles[row.cycles[0] : row.cycles[1] + 1]
            for level in ((cycle.peak_a,) if row.has_own_level else row.level)
        ]

    def _with_ends(self, row: Row, phrase: Phrase, charges: bool) -> Row:
        ends: dict[str, Any] = {}
        for amount, side in phrase.ends:
            name, values = self._end(row, amount, side or (1 if charges else -1), is_stated=bool(side))
            if name in ends:
                raise InputError("it has two ends of one kind. For one that is drawn, write as in 'until 70 to 90%'.")
            ends[name] = values
        if charges:
            ends.setdefault("most_soc", (OVERFULL, OVERFULL))
        if "least_v" in ends and "least_soc" not in ends and phrase.verb != "rest" and not charges:
            ends |= {"least_soc": (_SOC_SLACK, _SOC_SLACK), "stops_at_empty": True}
        return row._replace(**ends)

    def _end(self, row: Row, amount: Amount, side: int, *, is_stated: bool) -> tuple[str, tuple[float, float]]:
        """A field of `Row`, and its value."""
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
            side = -1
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
