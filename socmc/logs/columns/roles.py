"""Finding the column for each role, by the names and units in the headers or by the user's choice.

A role is what socmc uses a column for. `_NAMES` lists the roles, and is where a cycler's own header is added.
"""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

from socmc.errors import InputError
from socmc.logs.columns.cell_voltages import cell_indices, checked_cell_indices
from socmc.logs.columns.units import UNITS, is_unit, split_header, symbol_of, unit_letters
from socmc.logs.source import LogSource

REQUIRED = ("time", "voltage", "current")
_COUNTER_PAIR = ("charged", "discharged")
COUNTERS = ("counter", *_COUNTER_PAIR)
"""A cycler counts ampere-hours in one column, or in a pair of columns with one for each direction."""
_WITHOUT_UNIT = ("step", "flag")
_CELL_ROLE = "voltage of cell "
"""The role of each cell of a pack is this text, followed by the cell's number."""

_WALL_CLOCK = r"(unix|epoch) time|date ?(and )?time|time ?stamp|(dpt|absolute|abs|real|system|record) ?time|date"
_WALL_CLOCK += r"|last (changed|updated)|(created|recorded|logged) at"
_STEP_TIME = r"step ?time|t step|t set"

_NAMES = {
    "time": (
        r"(test|total|tot|prog|program|cumulative|elapsed|run|relative|rel) ?time|test|time (total|elapsed)|elapsed",
        r"time|t|zeit|temps|tiempo|duration|up ?time|time (since )?boot|",
        _WALL_CLOCK,
        _STEP_TIME,
    ),
    "voltage": (r"voltage|volt|[uve]|[uve](cell|batt?|t)|ewe|potential|spannung|tension|vf|",),
    "current": (r"current|curr?|i|i(cell|batt?)|strom|courant|im|",),
    "temperature": (
        r"(surface |skin |aux )?(temperature?|temp)( t)?( ?0*1)?|ts ?1?|t ?1|t(cell|batt?|surf)",
        r"(?!.*(ambient|chamber|env|max|min|set))(.* )?(temperature|temp)\d*( .*)?",
        r"(?!.*(ambient|chamber|env|set|limit))(?=.*(max|min))(.* )?(temperature|temp)( .*)?",
        r"(ambient|chamber|environment) (temperature|temp)|t ?amb",
    ),
    "counter": (
        r"net (capacity|charge)|q q[o0]|ah( ?accu)?|",
        r"(step )?(cumulative |net )?(capacity|cap|capa city)|q|ah step",
    ),
    "charged": (r"(q |step |cycle )?(charged?|charging|chg)( capacity| cap)?",),
    "discharged": (r"(q |step |cycle )?(discharged?|discharging|dchg|d chg|dis)( capacity| cap)?",),
    "step": (r"step id", r"(pgm )?step( index| no| number| dimensionless)?|ns", r"step count|line"),
    "flag": (r"state|status|md|(step )?(type|mode|name)|direction|command|flag|charge discharge( flag)?",),
    "soc": (r"soc|state of charge", r"(?!.*(min|max|set|target|limit))(.* )?(soc|state of charge)( .*)?"),
}
"""For each role, the patterns that match its name as `split_header` returns it. The best pattern comes first."""
_RANKS_PER_PATTERN = 2
"""Each pattern has one rank for a clear match, and the next rank for a weak match."""
_NOT_MEASURED = re.compile(
    r"\b(set\w*|limit|lim|max|min|control|range|ocv|aux|target|end|step|d[vit]|delta|charge|m?watt)\b"
)
"""A column with one of these words holds a setting or a derived value."""
_OTHER_PART = re.compile(r"\b(mos(fet)?|fet|pcb|board|mcu|cpu|heat ?sink|heater|exchanger|coolant|starter)\d*\b")
"""A column with one of these words was not measured at the cells."""
_OTHER_DEVICE = re.compile(r"\b(motor|phase|inverter|mppt|solar|pv|grid|ac|alternator|cabin|outside|outdoor)\d*\b")
"""Nor was a column with one of these, unless it also names the battery."""
_TIME_NOTATION = re.compile(r"(?i).*\w:\w.*|\W*([ydhms]*h+m+s+[a-z]*|utc)\W*")
"""Matches a notation, such as h:min:s.ms, which a header may have in place of a unit."""


class SeveralColumns(InputError):
    """The columns with these `indices` all fit the `role` equally well."""

    def __init__(self, message: str, role: str = "", indices: Sequence[int] = ()) -> None:
        super().__init__(message)
        self.role = role
        self.indices = indices


@dataclass(frozen=True)
class Column:
    """A column that has been recognised. Its numbers times `scale`, plus `offset`, are in socmc's own unit."""

    index: int
    header: str
    unit: str | None
    """It is None if neither the header nor the config states a unit."""
    scale: float = 1.0
    offset: float = 0.0

    def __str__(self) -> str:
        return f"'{self.header}'"


class OtherClocks(NamedTuple):
    """The columns that hold a time, apart from the one that is used as the log's time."""

    wall_clock: Column | None
    """It holds the date and the time of day."""
    step_time: Column | None
    """It holds the time since the cycler's step began."""


def find_columns(headers: Sequence[str], source: LogSource, where: str) -> dict[str, Column]:
    """Return the column of each role that the headers have. The time comes first, then the voltage and the current."""
    cells = checked_cell_indices(headers, source, where)
    columns: dict[str, Column] = {}
    for role in _NAMES:
        if (index := _index_of(headers, role, source, where)) is not None:
            columns[role] = column_at(index, headers[index], _quantity(role), source, where)
    if len({columns[role].index for role in REQUIRED}) < len(REQUIRED):
        raise InputError(f"{where}: log.time_column, log.voltage_column and log.current_column must differ.")
    _choose_counters(columns, headers, source, where)
    for number, index in enumerate(cells, 1):
        columns[f"{_CELL_ROLE}{number}"] = column_at(index, headers[index], "voltage", source, where)
    return columns


def topic_of(role: str) -> str:
    """The role's key in `Log.understood`."""
    return "SOC" if role == "soc" else role.capitalize()


def cell_roles(roles: Iterable[str]) -> list[str]:
    """Return those of the roles that are the voltages of a pack's cells."""
    return [role for role in roles if role.startswith(_CELL_ROLE)]


def count_required(headers: Sequence[str], source: LogSource) -> int:
    """Return how many of time, voltage and current have a column of their own among the headers."""
    roles = REQUIRED if source.period_s is None else REQUIRED[1:]
    found = {indices[0] for role in roles if (indices := _candidates(headers, role, source))}
    return len(found) + (len(REQUIRED) - len(roles) if found else 0)


def ranked(headers: Sequence[str], role: str) -> list[int]:
    """Return the indices of the columns whose names fit the role, best first."""
    ranks = {index: rank for index, header in enumerate(headers) if (rank := _rank(header, role)) is not None}
    return sorted(ranks, key=ranks.__getitem__)


def other_clocks(headers: Sequence[str], time: Column) -> OtherClocks:
    """Find the wall clock and the step time. Neware calls its step time 'Time', and Maccor calls it 'Step (Min)'."""
    others = {index: split_header(header, "time") for index, header in enumerate(headers) if index != time.index}

    def first_matching(*patterns: str) -> Column | None:
        for pattern in patterns:
            for index, (name, unit) in others.items():
                if re.fullmatch(pattern, name):
                    symbol = symbol_of("time", unit)
                    if symbol or name != "step":  # Without a unit of time, 'Step' is the step's number.
                        return Column(index, headers[index], symbol, UNITS["time"][symbol].scale if symbol else 1.0)
        return None

    return OtherClocks(first_matching(_WALL_CLOCK), first_matching(_STEP_TIME, "step", "(relative )?time"))


def looks_useful(header: str) -> bool:
    """Whether the column could be a time, a voltage, a current, a temperature, a counter or a SOC."""
    if re.search("(?i)temp", header) or symbol_of("counter", split_header(header, "counter")[1]):
        return True
    return any(_rank(header, role) is not None for role in (*REQUIRED, "temperature", *COUNTERS, "soc"))


def column_at(index: int, header: str, quantity: str, source: LogSource, where: str) -> Column:
    """Return the column with its unit. A unit that the config gives replaces the one in the header."""
    if quantity not in UNITS:
        return Column(index, header, None)
    given = getattr(source, f"{quantity}_unit")
    written = split_header(header, quantity)[1] if given is None else str(given)
    is_notation = quantity == "time" and _TIME_NOTATION.fullmatch(written)
    is_no_soc_unit = quantity == "soc" and not symbol_of(quantity, written)
    if given is None and (not written or is_notation or is_no_soc_unit):
        return Column(index, header, None)
    symbol = symbol_of(quantity, written)
    if symbol is None:
        raise InputError(
            f"{where}: '{written}' is not a known unit for column '{header}'. "
            f"Set log.{quantity}_unit to one of: {', '.join(UNITS[quantity])}."
        )
    unit = UNITS[quantity][symbol]
    return Column(index, header, symbol, unit.scale, unit.offset)


def _quantity(role: str) -> str:
    """Return the key of `UNITS` that applies to the role."""
    return "counter" if role in COUNTERS else role


def _index_of(headers: Sequence[str], role: str, source: LogSource, where: str) -> int | None:
    """Return the index of the role's column. It is None if an optional role has no column, and none was asked for."""
    found = _candidates(headers, role, source)
    chosen = getattr(source, f"{role}_column", None)
    is_asked_for = chosen is not None and str(chosen).lower() != "none"
    if not found and (role in REQUIRED or is_asked_for):
        missing = f"no {role} column was recognised" if chosen is None else f"there is no column '{chosen}'"
        without_time = " If the file has no time, give the time between two rows in log.period_s."
        raise InputError(
            f"{where}: {missing}. Set log.{role}_column to a header, or a position from 1, among: "
            f"{listed_headers(headers)}.{without_time if role == 'time' and chosen is None else ''}"
        )
    if len(found) > 1 and role in REQUIRED:
        raise SeveralColumns(f"{where}: several columns could be the {role}.", role, found)
    return found[0] if found else None


def _choose_counters(columns: dict[str, Column], headers: Sequence[str], source: LogSource, where: str) -> None:
    """Change `columns` so that it has either the single counter or the whole pair, but not both."""
    if source.counter_column is not None and "counter" in columns:
        pair = {role: found[0] for role in _COUNTER_PAIR if (found := ranked(headers, role))}
        if len(pair) == 2 and columns["counter"].index in pair.values():  # To name one of a pair is to name both.
            del columns["counter"]
            columns |= {role: column_at(at, headers[at], "counter", source, where) for role, at in pair.items()}
    if "charged" in columns and "discharged" in columns:
        # Only a counter that matches the first pattern, and so is surely net, is better than the pair.
        if "counter" in columns and (_rank(columns["counter"].header, "counter") or 0) < _RANKS_PER_PATTERN:
            del columns["charged"], columns["discharged"]
        else:
            columns.pop("counter", None)
    elif half_of_pair := columns.pop("charged", None) or columns.pop("discharged", None):
        columns.setdefault("counter", half_of_pair)


def _candidates(headers: Sequence[str], role: str, source: LogSource) -> list[int]:
    """Return the columns that the user has chosen for the role, or else all those that fit it best."""
    if role == "voltage" and source.cell_columns is not None:  # The first cell is used until their mean is known.
        return cell_indices(headers, source)[:1] or ranked(headers, role)[:1]
    chosen = getattr(source, f"{_quantity(role)}_column")
    if chosen is None and role != "soc":
        found = ranked(headers, role)
        best = [index for index in found if _rank(headers[index], role) == _rank(headers[found[0]], role)]
        return [index for index in best if _names_the_battery(headers[index])] or best
    return [] if chosen is None or role in _COUNTER_PAIR else columns_named(headers, chosen)


def columns_named(headers: Sequence[str], chosen: str | int) -> list[int]:
    """Return the columns that the user means by this header, or by this position from 1."""
    wanted = str(chosen).strip()
    if wanted.lower() == "none":
        return []
    if wanted.isdecimal():
        return [int(wanted) - 1] if 0 < int(wanted) <= len(headers) else []
    for spelling in (str, _plain, _plain_without_unit):
        if found := [index for index, header in enumerate(headers) if spelling(header) in (wanted, _plain(wanted))]:
            return found
    return []


def listed_headers(headers: Sequence[str]) -> str:
    """The headers, for a message that asks the user to choose one."""
    return ", ".join(repr(header[:60]) for header in headers[:40]) or "(none)"


def _names_the_battery(header: str) -> bool:
    """Whether the header has a word for the battery itself. Its charger and its load do not count."""
    return bool(re.search(r"(?i)batt|bms", header)) and not re.search(r"(?i)charger|load", header)


def _plain(header: str) -> str:
    return re.sub(r"[\W_]", "", header.lower())


def _plain_without_unit(header: str) -> str:
    return _plain(re.split(r"[(\[/]", header)[0])


@lru_cache(maxsize=4096)
def _rank(header: str, role: str) -> int | None:
    """Return how well the header fits the role, where 0 is the best. Return None if it does not fit."""
    name, unit = split_header(header, _quantity(role))
    has_right_unit = symbol_of(_quantity(role), unit) is not None
    # A header may be just a unit, such as 'Volts'. But 'Ns' and 'd' alone are not taken for units of time.
    if not name and (not has_right_unit or unit_letters(unit) in ("ns", "d")):
        return None
    if _OTHER_PART.search(name) or (_OTHER_DEVICE.search(name) and not re.search(r"(?i)batt|cell|pack", header)):
        return None
    has_other_unit = bool(unit) and not has_right_unit
    # The unit of another quantity rules a column out. An unknown unit does so only for an optional measurement.
    if has_other_unit and (is_unit(unit) or role not in (*REQUIRED, *_WITHOUT_UNIT)):
        return None

    patterns = _NAMES[role]
    place = next((place for place, pattern in enumerate(patterns) if re.fullmatch(pattern, name)), None)
    if place is not None:
        if role != "time":
            is_weak = not name or has_other_unit
        elif header.strip() == "T":  # A capital T is a temperature.
            return None
        else:
            is_weak = name in ("", "duration", "date") or name.startswith("unix")
        return _RANKS_PER_PATTERN * place + (1 if is_weak else 0)

    if role == "temperature" and has_right_unit:
        if name == "t":
            return 1
        if re.fullmatch(r"t ?\d+", name):
            return 3
    # As a last resort, a required role takes any column that has the right unit, or has the role's own word.
    has_the_word = role in name.split() and role != "time" and not unit
    if role in REQUIRED and (has_right_unit or has_the_word) and not _NOT_MEASURED.search(name):
        return _RANKS_PER_PATTERN * len(patterns)
    return None
