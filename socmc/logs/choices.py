"""Trying each column, sheet or struct that could be meant, before taking or suggesting one."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from socmc.errors import InputError
from socmc.logs.backwards import RunsBackwards
from socmc.logs.columns import REQUIRED, SeveralColumns, count_required, find_columns, other_clocks
from socmc.logs.data_rows import NoRecords
from socmc.logs.join import follow_on
from socmc.logs.records import Records, read_records
from socmc.logs.source import LogSource
from socmc.logs.table import Parts, SeveralParts, Table

_MOST_TRIED = 8
"""Of columns. A pack's file may have a hundred voltages, and the user must then choose anyway."""
_SAME = 2e-3
"""Two columns are one quantity if they differ by less than this share of its range: their rounding."""
_ROUNDING_S = 0.5
"""A summary may give whole seconds."""
_SUMMARY_ROWS = 0.2
"""A sheet with under this share of the longer sheets' rows may be a summary of them."""


class _Undecided(InputError):
    """Several columns work, and differ."""


def records_of(parts: Parts, source: LogSource, where: str) -> list[Records]:
    """The parts that `source` names, or else those that make the file's one log."""
    if not parts.key:
        return [_by_trial(table, source) for table in parts.tables.values()]
    if (chosen := getattr(source, parts.key)) is not None:
        names = chosen if isinstance(chosen, tuple) else (chosen,)
        return [_by_trial(_named(parts, str(name), where), source) for name in names]
    if not parts.tables:
        raise InputError(f"{where}: no {parts.key} holds columns of numbers. Export time, voltage and current.")
    scores = {name: count_required(table.headers, source) for name, table in parts.tables.items()}
    return _among([name for name, score in scores.items() if score == max(scores.values())], parts, source, where)


def _named(parts: Parts, chosen: str, where: str) -> Table:
    wanted, key = chosen.lower(), parts.key
    names = [name for name in parts.tables if name.lower() == wanted]
    names = names or [name for name in parts.tables if name.lower().endswith(f".{wanted}")]
    if len(names) != 1:
        raise InputError(f"log.{key}: '{chosen}' does not name one {key} of {where}: {', '.join(parts.tables)}.")
    return parts.tables[names[0]]


def _among(names: list[str], parts: Parts, source: LogSource, where: str) -> list[Records]:
    works, errors = {}, []
    for name in names:
        try:
            works[name] = _by_trial(parts.tables[name], source)
        except InputError as error:
            errors.append((name, error))
    # A part that is laid out as a working one is, but has a fault, must not be passed over as if it were a summary.
    layouts = [parts.tables[name].headers for name in works]
    for name, fault in errors:
        if parts.tables[name].headers in layouts and not isinstance(fault, NoRecords):
            raise fault
    if not works:
        raise errors[-1][1]  # Summaries come first.
    detailed = {name: each for name, each in works.items() if not _summarises(each, list(works.values()))}
    found = list(detailed.values())
    if len(found) > 1 and not follow_on(found):
        key, first = parts.key, next(iter(detailed))
        raise SeveralParts(
            f"{where}: several {key}s could hold the log: {', '.join(list(detailed)[:30])}. "
            f"Choose one, as in log.{key}={_quoted(first)}, or list those that make one log.",
            [replace(source, **{key: name}) for name in detailed],  # type: ignore[arg-type]
        )
    if others := [name for name in names if name not in detailed]:
        found[0].understood["Format"] += f"; {', '.join(others)} passed over as not the log"
    return found


def _summarises(short: Records, parts: list[Records]) -> bool:
    """Whether most of its rows are also in longer parts, at the same time and voltage."""
    longer = [part for part in parts if len(part.rows) > len(short.rows)]
    if len(short.rows) > _SUMMARY_ROWS * sum(len(part.rows) for part in longer):
        return False
    return bool(np.any([_is_in(short, part) for part in longer], axis=0).mean() > 0.5)


def _is_in(short: Records, long: Records) -> np.ndarray:
    shift_s = (short.origin_s or 0) - (long.origin_s or 0)
    time_s, clock = short.values["time"] + shift_s, long.values["time"]
    places = np.searchsorted(clock, time_s - _ROUNDING_S / 1000).clip(max=len(clock) - 1)
    same_v = np.isclose(long.values["voltage"][places], short.values["voltage"], rtol=_SAME)
    return same_v & (time_s > clock[0] - _ROUNDING_S) & (time_s < clock[-1] + _ROUNDING_S)


def _by_trial(table: Table, source: LogSource) -> Records:
    try:
        return read_records(table, source)
    except SeveralColumns as several:
        return _one_column(table, source, several.role, several.indices)
    except RunsBackwards:
        if (dated := _by_the_dates(table, source)) is None:
            raise
        return dated


def _by_the_dates(table: Table, source: LogSource) -> Records | None:
    """With the wall clock for the time, if that runs forwards and tells most rows apart."""
    time = find_columns(table.headers, source, table.where)["time"]
    wall = other_clocks(table.headers, time)[0]
    if wall and source.time_column is None and source.time_unit is None:
        with suppress(InputError):
            records = read_records(table, replace(source, time_column=wall.index + 1))
            if np.mean(np.diff(records.values["time"]) > 0) > 0.5:
                records.understood["Time"] += f", since {time} runs backwards"
                return records
    return None


def _one_column(table: Table, source: LogSource, role: str, indices: Sequence[int]) -> Records:
    key, works, errors = f"{role}_column", dict[int, Records | None](), []
    for index in indices[:_MOST_TRIED]:
        position: dict[str, Any] = {key: index + 1}
        try:
            works[index] = _by_trial(table, replace(source, **position))
        except _Undecided:
            works[index] = None  # This one may do, once the user has chosen the next.
        except InputError as error:
            errors.append(error)
    if not works:
        raise errors[0]
    found = [records for records in works.values() if records]
    if len(found) == len(works) and len(indices) <= _MOST_TRIED and all(_agree(found[0], each, role) for each in found):
        finest = max(found, key=lambda records: _is_in_base_unit(records, role))
        why = "the only one that works" if len(found) == 1 else "and the other candidates say the same"
        finest.understood[role.capitalize()] += f", {why}"
        return finest
    if len(works) == 1 and not found:
        return _by_trial(table, replace(source, **{key: next(iter(works)) + 1}))  # type: ignore[arg-type]
    options = " or ".join(f"'{table.headers[index]}' (column {index + 1})" for index in works)
    raise _Undecided(
        f"{table.where}: the {role} could be {options}. Choose with log.{key}={_choice(table, next(iter(works)))}."
    )


def _is_in_base_unit(records: Records, role: str) -> bool:
    """Of two columns with as many digits, that in seconds or in mV is the more exact."""
    return records.columns[role].scale <= 1


def _agree(first: Records, second: Records, role: str) -> bool:
    if not np.array_equal(first.rows, second.rows):
        return False
    a, b = first.values[role], second.values[role]
    if role == REQUIRED[0]:
        a, b = a - a[0], b - b[0]
    return bool(abs(a - b).max() <= _SAME * abs(a).max())


def _choice(table: Table, index: int) -> str:
    """By name if that needs no quotes, since a position can also make another row pass for the header."""
    header = table.headers[index]
    return header if header.isidentifier() and table.headers.count(header) == 1 else str(index + 1)


def _quoted(name: str) -> str:
    return name if name.replace(".", "_").isidentifier() else f"\"'{name}'\""
