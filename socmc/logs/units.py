"""The units of time, current and counter, checked against each other."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from socmc.errors import InputError
from socmc.logs.headers import unit_scales
from socmc.logs.records import Records
from socmc.logs.source import LogSource

COUNTERS = ("counter", "charged", "discharged")
_HIGHEST_A = 10_000.0
_NEAR = 2.0
"""Only a unit that brings the two throughputs within this ratio is worth a trial."""


class _Guess(NamedTuple):
    quantity: str
    unit: str
    factor: float

    @property
    def key(self) -> str:
        return f"log.{self.quantity}_unit={self.unit}"


def _roles(records: Records, quantity: str) -> list[str]:
    return [role for role in COUNTERS if role in records.values] if quantity == "counter" else [quantity]


def _is_assumed(records: Records, quantity: str) -> bool:
    return records.time_is_assumed if quantity == "time" else records.columns[_roles(records, quantity)[0]].unit is None


def _rescaled(records: Records, guess: _Guess) -> Records:
    values, understood = dict(records.values), dict(records.understood)
    witness = "the current" if guess.quantity == "counter" else "the counter"
    for role in _roles(records, guess.quantity):
        values[role] = values[role] * guess.factor
        if role in records.columns:
            understood[role.capitalize()] = f"{records.columns[role]} in {guess.unit}, by {witness}"
    return replace(records, values=values, understood=understood)


def _guesses(records: Records, source: LogSource) -> list[_Guess]:
    """The other units under which as much charge would pass by the current as by the counter."""
    values = records.values
    by_current = np.diff(values["time"]) * abs(values["current"][1:]) / 3600
    by_counter = sum(abs(np.diff(values[role])) for role in _roles(records, "counter"))
    both = (by_current > 0) & (by_counter > 0)
    if not both.any():
        return []
    # The median leaves restarts and gaps aside. A coarse counter moves in only some of the intervals.
    ratio = np.median(np.asarray(by_counter)[both] / by_current[both]) * both.sum() / np.sum(by_current > 0)
    guesses = []
    for quantity in ("current", "time", "counter"):
        column = next(records.columns[role] for role in _roles(records, quantity) if role in records.columns)
        is_number = quantity != "time" or records.time_is_assumed or column.unit is not None
        if getattr(source, f"{quantity}_unit") is not None or not is_number:
            continue
        for unit, scale in unit_scales(quantity).items():
            factor = scale / column.scale
            needed = 1 / ratio if quantity == "counter" else ratio
            if factor != 1 and 1 / _NEAR < factor / needed < _NEAR:
                guesses.append(_Guess(quantity, unit, factor))
    return guesses


def reconciled(records: Records, source: LogSource, fits: Callable[[Records], bool]) -> Records | None:
    """The records under the one unit, of those that the file does not state, that makes the counter fit.

    None if no unit explains the misfit. If several could, or only one that the file contradicts, the user must say.
    """
    working = [guess for guess in _guesses(records, source) if fits(_rescaled(records, guess))]
    open_ones = [guess for guess in working if _is_assumed(records, guess.quantity)]
    # Of a counter in A s and a clock in hours, only the second is ever left unsaid.
    open_ones = [guess for guess in open_ones if guess.unit != "As"]
    if len(open_ones) == 1:
        return _rescaled(records, open_ones[0])
    if not working:
        return None
    counter = next(records.columns[role] for role in COUNTERS if role in records.columns and role in records.values)
    keys = " or ".join(guess.key for guess in open_ones or working)
    raise InputError(
        f"{records.where}: the counter {counter} disagrees with the current by just what a wrong unit would give. "
        f"Set {keys}. To read the log as it stands, set log.counter_column=none."
    )


def check_current(records: Records) -> None:
    current_a = records.values["current"]
    if (too_high := abs(current_a) > _HIGHEST_A).any():
        first = int(too_high.argmax())
        is_stray = too_high.mean() < 1e-3 and np.quantile(abs(current_a), 0.99) < _HIGHEST_A / 10
        advice = (
            "Empty that cell" if is_stray else f"Set log.current_unit={'mA' if abs(current_a).max() < 1e7 else 'uA'}"
        )
        raise InputError(
            f"{records.place(first)}: {current_a[first]:g} A in {records.columns['current']} is "
            f"beyond any battery. {advice}."
        )
