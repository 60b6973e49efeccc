"""Choosing among several sheets, structs or columns that could be meant.

Each candidate is parsed first. So socmc takes one only if it works, and suggests only those that work.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from socmc.errors import InputError
from socmc.logs.columns.long_form import count_found, long_columns
from socmc.logs.columns.roles import SeveralColumns, find_columns, other_clocks
from socmc.logs.formats.base import FileTables, RawTable
from socmc.logs.parsing.batteries import of_one_battery
from socmc.logs.parsing.data_rows import TooFewRows
from socmc.logs.parsing.join import are_consecutive
from socmc.logs.parsing.long_form import in_wide_form
from socmc.logs.parsing.table import parse_table
from socmc.logs.records import Records
from socmc.logs.signals.clock import RunsBackwards
from socmc.logs.source import LogSource

_MOST_COLUMNS_TRIED = 8
"""A pack's file may have a hundred voltages, and the user must then choose anyway."""
_SAME_VALUE = 2e-3
"""Two columns hold the same quantity if they differ by less than this share of its size, which allows for rounding."""
_SAME_CURRENT = 0.05
"""A summary may give the mean current of a step. So the currents may differ by this share of the peak."""
_SUMMARY_ROUNDING_S = 0.5
"""A summary may give its times in whole seconds."""
_SUMMARY_ROWS_SHARE = 0.2
"""A sheet that has no more than this share of the rows of the longer sheets may be a summary of them."""


class SeveralLogs(InputError):
    """The file holds several separate logs. Each of `sources` reads one of them."""

    def __init__(self, message: str, sources: Sequence[LogSource] = ()) -> None:
        super().__init__(message)
        self.sources = sources


class _ColumnsDiffer(InputError):
    """Several columns work for one role, and their values differ. So the user must choose."""


def parse_file(file: FileTables, source: LogSource, where: str) -> list[Records]:
    """Parse the tables that `source` names, or else those that make up the file's one log."""
    if not file.key:
        return [_parse(table, source) for table in file.tables.values()]
    if (chosen := getattr(source, file.key)) is not None:
        names = chosen if isinstance(chosen, tuple) else (chosen,)
        return [_parse(_table_named(file, str(name), where), source) for name in names]
    if not file.tables:
        raise InputError(f"{where}: no {file.key} holds columns of numbers. Export time, voltage and current.")
    counts = {name: count_found(table.headers, source) for name, table in file.tables.items()}
    likely = [name for name, count in counts.items() if count == max(counts.values())]
    return _parse_likely_tables(likely, file, source, where)


def _parse(table: RawTable, source: LogSource) -> Records:
    columns = long_columns(table.headers)
    if not table.holds:  # Otherwise its signals have their own time stamps, and no column can label its rows.
        table = of_one_battery(table, source, other_than=columns or ())
    return _parse_trying_columns(in_wide_form(table, columns, source) if columns else table, source)


def _with_key(source: LogSource, key: str, value: str | int) -> LogSource:
    return replace(source, **{key: value})  # type: ignore[arg-type]


# Choosing the tables.


def _table_named(file: FileTables, chosen: str, where: str) -> RawTable:
    """A nested struct may be named by the end of its dotted name."""
    wanted, key = chosen.lower(), file.key
    names = [name for name in file.tables if name.lower() == wanted]
    names = names or [name for name in file.tables if name.lower().endswith(f".{wanted}")]
    if len(names) != 1:
        raise InputError(f"log.{key}: '{chosen}' does not name one {key} of {where}: {', '.join(file.tables)}.")
    return file.tables[names[0]]


def _parse_likely_tables(names: list[str], file: FileTables, source: LogSource, where: str) -> list[Records]:
    """Of the tables with these names, return those that can be parsed and are not summaries."""
    parsed: dict[str, Records] = {}
    errors: dict[str, InputError] = {}
    for name in names:
        try:
            parsed[name] = _parse(file.tables[name], source)
        except InputError as error:
            errors[name] = error
    # A table that has the same headers as a working one is part of the log, so its error must not be ignored.
    working_headers = [file.tables[name].headers for name in parsed]
    for name, fault in errors.items():
        if file.tables[name].headers in working_headers and not isinstance(fault, TooFewRows):
            raise fault
    if not parsed:
        raise errors[names[-1]]  # Summaries come first in a file, so the last table is most likely the log.

    detailed = {name: each for name, each in parsed.items() if not _is_summary(each, list(parsed.values()))}
    parts = list(detailed.values())
    if len(parts) > 1 and not are_consecutive(parts):
        key, longest = file.key, max(detailed, key=lambda name: len(detailed[name].rows))
        raise SeveralLogs(
            f"{where}: several {key}s could hold the log: {', '.join(list(detailed)[:30])}. "
            f"Choose one, as in log.{key}={_quoted_for_command(longest)}, or list those that make one log.",
            [_with_key(source, key, name) for name in detailed],
        )
    if others := [name for name in names if name not in detailed]:
        parts[0].understood["Format"] += f"; {', '.join(others)} passed over as not the log"
    return parts


def _is_summary(short: Records, parts: list[Records]) -> bool:
    """Whether most of the rows of `short` are also in the longer parts, with the same time, voltage and current."""
    longer = [part for part in parts if len(part.rows) > len(short.rows)]
    if len(short.rows) > _SUMMARY_ROWS_SHARE * sum(len(part.rows) for part in longer):
        return False
    return bool(np.any([_rows_also_in(short, part) for part in longer], axis=0).mean() > 0.5)


def _rows_also_in(short: Records, long: Records) -> np.ndarray:
    shift_s = (short.origin_s or 0) - (long.origin_s or 0)
    short_s, long_s = short.values["time"] + shift_s, long.values["time"]
    places = np.searchsorted(long_s, short_s - _SUMMARY_ROUNDING_S / 1000).clip(max=len(long_s) - 1)
    same_voltage = np.isclose(long.values["voltage"][places], short.values["voltage"], rtol=_SAME_VALUE)
    current_a = long.values["current"]
    same_current = abs(current_a[places] - short.values["current"]) <= _SAME_CURRENT * abs(current_a).max()
    return (
        same_voltage
        & same_current
        & (short_s > long_s[0] - _SUMMARY_ROUNDING_S)
        & (short_s < long_s[-1] + _SUMMARY_ROUNDING_S)
    )


def _quoted_for_command(name: str) -> str:
    return name if name.replace(".", "_").isidentifier() else f"\"'{name}'\""


# Choosing the columns.


def _parse_trying_columns(table: RawTable, source: LogSource) -> Records:
    try:
        return parse_table(table, source)
    except SeveralColumns as several:
        return _parse_with_best_column(table, source, several.role, several.indices)
    except RunsBackwards:
        if (dated := _parse_with_wall_clock(table, source)) is None:
            raise
        return dated


def _parse_with_wall_clock(table: RawTable, source: LogSource) -> Records | None:
    """Use the wall clock as the time, if it runs forwards and advances in most rows."""
    time = find_columns(table.headers, source, table.where)["time"]
    wall_clock = other_clocks(table.headers, time).wall_clock
    if wall_clock and source.time_column is None and source.time_unit is None:
        with suppress(InputError):
            records = parse_table(table, replace(source, time_column=wall_clock.index + 1))
            if np.mean(np.diff(records.values["time"]) > 0) > 0.5:
                records.understood["Time"] += f", since {time} runs backwards"
                return records
    return None


def _parse_with_best_column(table: RawTable, source: LogSource, role: str, indices: Sequence[int]) -> Records:
    """Try each of these columns for the role. One is taken if no other works, or if all that work agree."""
    key = f"{role}_column"
    possible: list[int] = []
    parsed: list[Records] = []
    errors: list[InputError] = []
    for index in indices[:_MOST_COLUMNS_TRIED]:
        try:
            parsed.append(_parse_trying_columns(table, _with_key(source, key, index + 1)))
        except _ColumnsDiffer:
            pass  # This column may work, once the user has chosen the column of another role.
        except InputError as error:
            errors.append(error)
            continue
        possible.append(index)
    if not possible:
        raise errors[0]

    all_were_parsed = len(parsed) == len(possible) and len(indices) <= _MOST_COLUMNS_TRIED
    if all_were_parsed and all(_agree(parsed[0], each, role) for each in parsed):
        best = max(parsed, key=lambda records: _has_small_unit(records, role))
        why = "the only one that works" if len(parsed) == 1 else "and the other candidates say the same"
        best.understood[role.capitalize()] += f", {why}"
        return best
    if len(possible) == 1 and not parsed:  # This raises the error that asks for the other role's column.
        return _parse_trying_columns(table, _with_key(source, key, possible[0] + 1))
    options = " or ".join(f"'{table.headers[index]}' (column {index + 1})" for index in possible)
    raise _ColumnsDiffer(
        f"{table.where}: the {role} could be {options}. Choose with log.{key}={_name_or_position(table, possible[0])}."
    )


def _has_small_unit(records: Records, role: str) -> bool:
    """Of two columns with the same number of decimals, one in seconds is more exact than one in minutes or hours."""
    return records.columns[role].scale <= 1


def _agree(first: Records, second: Records, role: str) -> bool:
    if not np.array_equal(first.rows, second.rows):
        return False
    one, other = first.values[role], second.values[role]
    if role == "time":
        one, other = one - one[0], other - other[0]
    return bool(abs(one - other).max() <= _SAME_VALUE * abs(one).max())


def _name_or_position(table: RawTable, index: int) -> str:
    """Suggest the column's name if it needs no quotes. A position can cause another row to be taken for the header."""
    header = table.headers[index]
    return header if header.isidentifier() and table.headers.count(header) == 1 else str(index + 1)
