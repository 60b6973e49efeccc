"""Finding a wrong unit of the time, the current or the counter, by comparing the counter with the current."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from socmc.errors import InputError
from socmc.logs.columns.roles import Column
from socmc.logs.columns.units import unit_scales
from socmc.logs.records import Records
from socmc.logs.signals.time_unit import smaller_time_unit
from socmc.logs.source import LogSource

_HIGHEST_A = 10_000.0
_NEAR_RATIO = 2.0
"""A unit is tried only if it brings the throughputs of the counter and of the current within this ratio."""


class _UnitGuess(NamedTuple):
    quantity: str
    unit: str
    factor: float
    """The values that were read must be multiplied by this."""

    @property
    def setting(self) -> str:
        return f"log.{self.quantity}_unit={self.unit}"


def with_corrected_unit(
    records: Records, source: LogSource, counter_agrees: Callable[[Records], bool]
) -> Records | None:
    """Return the records with the one unit corrected that makes the counter agree, or None if no unit does.

    Only a unit that the file does not state is corrected. If several units would do, or only one that contradicts the
    file, the user is asked to choose.
    """
    working = [guess for guess in _guesses(records, source) if counter_agrees(_rescaled(records, guess))]
    if not working:
        return None
    # A counter in A s looks the same as a time in hours. Files leave only the second of these unstated.
    unstated = [guess for guess in working if _is_unstated(records, guess.quantity) and guess.unit != "As"]
    if len(unstated) == 1:
        return _rescaled(records, unstated[0])
    settings = " or ".join(guess.setting for guess in unstated or working)
    raise InputError(
        f"{records.where}: the counter {_column_of(records, 'counter')} disagrees with the current by just what a "
        f"wrong unit would give. Set {settings}. To read the log as it stands, set log.counter_column=none."
    )


def with_possible_time_unit(records: Records) -> Records | None:
    """Return the records with the time in a smaller unit, if it cannot be in seconds. Otherwise return None."""
    if (found := smaller_time_unit(records)) is None:
        return None
    unit, scale = found
    understood = records.understood | {"Time": f"{records.columns['time']} in {unit}, since it cannot be in seconds"}
    values = records.values | {"time": records.values["time"] * scale}
    return replace(records, values=values, understood=understood, time_is_assumed=False)


def check_current(records: Records) -> None:
    """Refuse a current that no battery can carry. It is either a stray entry, or in the wrong unit."""
    current_a = records.values["current"]
    too_high = abs(current_a) > _HIGHEST_A
    if not too_high.any():
        return
    if too_high.mean() < 1e-3 and np.quantile(abs(current_a), 0.99) < _HIGHEST_A / 10:
        advice = "Empty that cell"
    else:
        advice = f"Set log.current_unit={'mA' if abs(current_a).max() < 1e7 else 'uA'}"
    first = int(too_high.argmax())
    raise InputError(
        f"{records.place(first)}: {current_a[first]:g} A in {records.columns['current']} is "
        f"beyond any battery. {advice}."
    )


def _roles(records: Records, quantity: str) -> list[str]:
    return records.counter_roles if quantity == "counter" else [quantity]


def _column_of(records: Records, quantity: str) -> Column:
    return records.columns[_roles(records, quantity)[0]]


def _is_unstated(records: Records, quantity: str) -> bool:
    return records.time_is_assumed if quantity == "time" else _column_of(records, quantity).unit is None


def _rescaled(records: Records, guess: _UnitGuess) -> Records:
    values, understood = dict(records.values), dict(records.understood)
    evidence = "the current" if guess.quantity == "counter" else "the counter"
    for role in _roles(records, guess.quantity):
        values[role] = values[role] * guess.factor
        understood[role.capitalize()] = f"{records.columns[role]} in {guess.unit}, by {evidence}"
    return replace(records, values=values, understood=understood)


def _guesses(records: Records, source: LogSource) -> list[_UnitGuess]:
    """Return the other units with which the current and the counter would show about the same throughput."""
    values = records.values
    by_current_ah = np.diff(values["time"]) * abs(values["current"][1:]) / 3600
    by_counter_ah = np.asarray(sum(abs(np.diff(values[role])) for role in _roles(records, "counter")))
    both = (by_current_ah > 0) & (by_counter_ah > 0)
    if not both.any():
        return []
    # The median ignores restarts and gaps. A coarse counter moves in only some intervals, so their share counts too.
    ratio = np.median(by_counter_ah[both] / by_current_ah[both]) * both.sum() / np.sum(by_current_ah > 0)
    guesses = []
    for quantity in ("current", "time", "counter"):
        column = _column_of(records, quantity)
        is_date_or_duration = quantity == "time" and not records.time_is_assumed and column.unit is None
        if getattr(source, f"{quantity}_unit") is not None or is_date_or_duration:
            continue
        needed = 1 / ratio if quantity == "counter" else ratio
        for unit, scale in unit_scales(quantity).items():
            factor = scale / column.scale
            if factor != 1 and 1 / _NEAR_RATIO < factor / needed < _NEAR_RATIO:
                guesses.append(_UnitGuess(quantity, unit, factor))
    return guesses
