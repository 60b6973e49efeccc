"""Recognising columns by name and unit."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache

from socmc.errors import InputError
from socmc.logs.cell_columns import cell_indices, checked_indices
from socmc.logs.headers import UNITS, is_unit, letters, split_header, symbol_of
from socmc.logs.source import LogSource

REQUIRED = ("time", "voltage", "current")
CELL = "voltage of cell "
"""Starts the role of each cell of a pack."""

_QUANTITY = {"charged": "counter", "discharged": "counter"}

_WALL_CLOCK = r"(unix|epoch) time|date ?(and )?time|time ?stamp|(dpt|absolute|abs|real|system|record) ?time|date"
_STEP_TIME = r"step ?time|t step|t set"

# Per role: patterns for the name without its unit and filler words, best first.
_NAMES = {
    "time": (
        r"(test|total|tot|prog|program|cumulative|elapsed|run|relative|rel) ?time|test|time (total|elapsed)|elapsed",
        r"time|t|zeit|temps|tiempo|duration|",
        _WALL_CLOCK,
        _STEP_TIME,
    ),
    "voltage": (r"voltage|volt|[uve]|[uve](cell|batt?|t)|ewe|potential|spannung|tension|vf|",),
    "current": (r"current|curr?|i|i(cell|batt?)|strom|courant|im|",),
    "temperature": (
        r"(surface |skin |aux )?(temperature?|temp)( t)?( ?0*1)?|ts ?1?|t ?1|t(cell|batt?|surf)",
        r"(?!.*(ambient|chamber|env|max|min|set))(.* )?(temperature|temp)\d*( .*)?",
        r"(ambient|chamber|environment) (temperature|temp)|t ?amb",
    ),
    "counter": (
        r"net (capacity|charge)|q q[o0]|ah( ?accu)?|",
        r"(step )?(cumulative |net )?(capacity|cap|capa city)|q|ah step",
    ),
    "charged": (r"(q |step |cycle )?(charge|charging|chg)( capacity| cap)?",),
    "discharged": (r"(q |step |cycle )?(discharge|discharging|dchg|d chg|dis)( capacity| cap)?",),
    "step": (r"step id", r"(pgm )?step( index| no| number| dimensionless)?|ns", r"step count|line"),
    "flag": (r"state|status|md|(step )?(type|mode|name)|direction|command|flag|charge discharge( flag)?",),
}
_NOT_MEASURED = re.compile(
    r"\b(set\w*|limit|lim|max|min|control|range|ocv|aux|target|end|step|d[vit]|delta|charge|m?watt)\b"
)
_CLOCK_UNIT = re.compile(r"(?i).*\w:\w.*|\W*([ydhms]*h+m+s+[a-z]*|utc)\W*")
"""A notation, such as h:min:s.ms, where a unit would stand."""


class SeveralColumns(InputError):
    """Any of these could have the role."""

    def __init__(self, message: str, role: str = "", indices: Sequence[int] = ()) -> None:
        super().__init__(message)
        self.role, self.indices = role, indices


@dataclass(frozen=True)
class Column:
    index: int
    header: str
    unit: str | None  # None where neither the header nor the config states one.
    scale: float = 1.0
    offset: float = 0.0

    def __str__(self) -> str:
        return f"'{self.header}'"


@lru_cache(maxsize=4096)
def _rank(header: str, role: str) -> int | None:
    """Return how well the header fits the role, 0 being best, or None."""
    quantity = _QUANTITY.get(role, role)
    name, unit = split_header(header, quantity)
    known = symbol_of(quantity, unit) is not None
    if not name and (not known or letters(unit) in ("ns", "d")):
        return None
    if unit and not known and (role not in REQUIRED or is_unit(unit)) and role not in ("step", "flag"):
        return None
    if role in ("step", "flag") and is_unit(unit):
        return None
    patterns = _NAMES[role]
    rank = next((rank for rank, pattern in enumerate(patterns) if re.fullmatch(pattern, name)), None)
    if role == "time" and rank is not None:
        if name == "t" and not unit and header.strip() == "T":  # A capital T is a temperature.
            return None
        return 2 * rank + (name in ("", "duration", "date") or name.startswith("unix"))
    if rank is not None:
        return 2 * rank + (not name or bool(unit) and not known)
    if role == "temperature" and name == "t" and known:
        return 1
    if role == "temperature" and re.fullmatch(r"t ?\d+", name) and known:
        return 3
    says_so = role in name.split() and role != "time" and not unit
    return 2 * len(patterns) if role in REQUIRED and (known or says_so) and not _NOT_MEASURED.search(name) else None


def ranked(headers: Sequence[str], role: str) -> list[int]:
    """The columns whose names suit the role, best first."""
    ranks = {index: rank for index, header in enumerate(headers) if (rank := _rank(header, role)) is not None}
    return sorted(ranks, key=ranks.__getitem__)


def other_clocks(headers: Sequence[str], time: Column) -> tuple[Column | None, Column | None]:
    """The wall clock and the step time. Neware's plain Time is a step time, as is Maccor's Step (Min)."""

    def first(*patterns: str) -> Column | None:
        names = {index: split_header(header, "time") for index, header in enumerate(headers) if index != time.index}
        for pattern in patterns:
            for index, (name, unit) in names.items():
                if re.fullmatch(pattern, name) and (name != "step" or symbol_of("time", unit)):
                    symbol = symbol_of("time", unit)
                    return Column(index, headers[index], symbol, UNITS["time"][symbol][1] if symbol else 1.0)
        return None

    return first(_WALL_CLOCK), first(_STEP_TIME, "step", "(relative )?time")


def looks_useful(header: str) -> bool:
    """Whether it could be a time, a voltage, a current, a temperature or a counter."""
    measured = (*REQUIRED, "temperature", "counter", "charged", "discharged")
    hints = re.search("(?i)temp", header) or symbol_of("counter", split_header(header, "counter")[1])
    return bool(hints) or any(_rank(header, role) is not None for role in measured)


def _candidates(headers: Sequence[str], role: str, source: LogSource) -> list[int]:
    chosen = getattr(source, "counter_column" if role in _QUANTITY else f"{role}_column")
    if role == "voltage" and source.cell_columns is not None:  # The first cell stands for them, until they are read.
        return cell_indices(headers, source)[:1] or ranked(headers, role)[:1]
    if chosen is None:
        found = ranked(headers, role)
        return [index for index in found if _rank(headers[index], role) == _rank(headers[found[0]], role)]
    wanted = str(chosen).strip()
    if role in _QUANTITY or wanted.lower() == "none":
        return []
    if wanted.isdecimal():
        return [int(wanted) - 1] if 0 < int(wanted) <= len(headers) else []
    for key in (str, _plain, lambda header: _plain(re.split(r"[(\[/]", header)[0])):
        if found := [index for index, header in enumerate(headers) if key(header) in (wanted, _plain(wanted))]:
            return found
    return []


def _plain(header: str) -> str:
    return re.sub(r"[\W_]", "", header.lower())


def count_required(headers: Sequence[str], source: LogSource) -> int:
    """Return how many of time, voltage and current have a column of their own among the headers."""
    return len({found[0] for role in REQUIRED if (found := _candidates(headers, role, source))})


def find_columns(headers: Sequence[str], source: LogSource, where: str) -> dict[str, Column]:
    """Return the column of each role that the headers have."""
    columns: dict[str, Column] = {}
    cells = checked_indices(headers, source, where)
    for role in _NAMES:
        found = _candidates(headers, role, source)
        chosen = getattr(source, f"{role}_column", None)
        if not found and (role in REQUIRED or str(chosen).lower() != "none"):
            missing = f"no {role} column was recognised" if chosen is None else f"there is no column '{chosen}'"
            raise InputError(
                f"{where}: {missing}. Set log.{role}_column to a header, or a position from 1, among: "
                f"{', '.join(repr(header[:40]) for header in headers[:40]) or '(none)'}."
            )
        if len(found) > 1 and role in REQUIRED:
            raise SeveralColumns(f"{where}: several columns could be the {role}.", role, found)
        if found:
            columns[role] = column_at(found[0], headers[found[0]], _QUANTITY.get(role, role), source, where)
    if len({columns[role].index for role in REQUIRED}) < len(REQUIRED):
        raise InputError(f"{where}: log.time_column, log.voltage_column and log.current_column must differ.")
    if source.counter_column is not None and "counter" in columns:
        pair = {role: found[0] for role in _QUANTITY if (found := ranked(headers, role))}
        if len(pair) == 2 and columns["counter"].index in pair.values():  # One of a pair names both.
            del columns["counter"]
            columns |= {role: column_at(at, headers[at], "counter", source, where) for role, at in pair.items()}
    if "charged" in columns and "discharged" in columns:
        if "counter" in columns and (_rank(columns["counter"].header, "counter") or 0) < 2:
            del columns["charged"], columns["discharged"]
        else:
            columns.pop("counter", None)
    elif alone := columns.pop("charged", None) or columns.pop("discharged", None):
        columns.setdefault("counter", alone)
    return columns | {
        f"{CELL}{j}": column_at(at, headers[at], "voltage", source, where) for j, at in enumerate(cells, 1)
    }


def cell_roles(roles: Iterable[str]) -> list[str]:
    return [role for role in roles if role.startswith(CELL)]


def column_at(index: int, header: str, quantity: str, source: LogSource, where: str) -> Column:
    if quantity not in UNITS:
        return Column(index, header, None)
    override = getattr(source, f"{quantity}_unit")
    written = split_header(header, quantity)[1] if override is None else str(override)
    if override is None and (not written or quantity == "time" and _CLOCK_UNIT.fullmatch(written)):
        return Column(index, header, None)
    symbol = symbol_of(quantity, written)
    if symbol is None:
        raise InputError(
            f"{where}: '{written}' is not a known unit for column '{header}'. "
            f"Set log.{quantity}_unit to one of: {', '.join(UNITS[quantity])}."
        )
    return Column(index, header, symbol, *UNITS[quantity][symbol][1:])
