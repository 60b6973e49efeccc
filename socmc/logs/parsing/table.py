"""Parsing one raw table as `Records`, and refusing numbers that no log can hold."""

from dataclasses import replace

import numpy as np
import pyarrow as pa

from socmc.array_types import Columns
from socmc.errors import InputError
from socmc.logs.columns.numbers import has_decimal_comma, is_empty, to_numbers
from socmc.logs.columns.roles import REQUIRED, Column, cell_roles, find_columns, other_clocks
from socmc.logs.columns.times import ASSUMED_SECONDS, parse_times
from socmc.logs.formats.base import RawTable
from socmc.logs.parsing.data_rows import DataRows, check_enough, complete_rows, held_over_empty_entries, load_data_rows
from socmc.logs.parsing.description import describe_columns, describe_unused_columns
from socmc.logs.parsing.fixed_period import with_time_of_rows
from socmc.logs.parsing.optional_columns import fill_optional_columns, with_best_optional_columns
from socmc.logs.parsing.other_clocks import edges_by_step_time, in_unit_of_dates
from socmc.logs.parsing.placeholders import find_placeholders, without_placeholders
from socmc.logs.parsing.row_order import oldest_first, running_forwards
from socmc.logs.records import Records
from socmc.logs.source import LogSource
from socmc.support.caveat import Caveat, Code

_HIGHEST_V = 2000.0
"""No pack has a higher voltage than this."""
_HIGHEST_USUAL_V = 1000.0
"""A usual voltage above this is far more often a cell's in mV than a pack's in V, so the user must give its unit."""
_CELL_VOLTAGE_RATIO = 1.5
"""No cell in a string differs from the others by this ratio for half of a log. A sum or an unused channel does."""


def parse_table(table: RawTable, source: LogSource) -> Records:
    if source.period_s is not None:
        table = with_time_of_rows(table, source.period_s)
        source = replace(source, period_s=None, time_column=len(table.headers))
    where = table.where
    columns = with_best_optional_columns(find_columns(table.headers, source, where), table, source)
    time = columns["time"]
    wall_clock, step_time = other_clocks(table.headers, time)
    rows, entries = load_data_rows(table, columns | ({"step_time": step_time} if step_time else {}))
    unparsed: dict[str, pa.Array] = {role: entries.pop(role) for role in ("flag", "step_time") if role in entries}

    # Parse the entries as numbers.
    decimal_comma = _has_decimal_comma(entries, source, where)
    times = parse_times(entries["time"], time, decimal_comma, source, where)
    if wall_clock and source.time_unit is None and times.notation in (ASSUMED_SECONDS, time.unit):
        times = in_unit_of_dates(times, time, wall_clock, table, decimal_comma)
    data = DataRows(rows, _values(times.seconds, entries, columns, decimal_comma), unparsed)
    _check_entries(data, entries, columns, where)
    del rows, entries, unparsed  # They may take gigabytes.
    data, times = oldest_first(data, times, source)
    holds = source.hold
    if holds is None and table.holds:
        holds = table.holds(columns["voltage"].index, columns["current"].index)
    if source.hold:
        data.values.update({role: held_over_empty_entries(data.values[role]) for role in data.values if role != "time"})
    is_placeholder = find_placeholders(data.values)
    if cells := cell_roles(columns):
        _check_cells({columns[role]: data.values[role][~is_placeholder] for role in cells}, where)
        data.values["voltage"] = np.mean([data.values[role] for role in cells], axis=0)  # NaN if any cell is empty.
    understood = describe_columns(table, columns, times, decimal_comma)

    # Leave out the rows that lack a required value, and fill in the optional values.
    keep, left_out = complete_rows(data, where)
    check_enough(int(np.sum(keep & ~is_placeholder)), where)
    data, only_current, with_placeholder = without_placeholders(data.only(keep), is_placeholder[keep])
    left_out += with_placeholder
    fill_optional_columns(data.values, understood)

    # Make the time run forwards.
    data, time_as_step_time, note, in_the_past = running_forwards(data, time, source, where)
    step_time = time_as_step_time or step_time
    understood["Time"] += note
    left_out += in_the_past
    _check_voltage(data, columns["voltage"], source, where)

    # Place the edges of the current, and complete the description.
    edges = edges_by_step_time(data, step_time, decimal_comma) if step_time else np.full(len(data.rows) - 1, np.nan)
    used = list(columns.values())
    if step_time and np.isfinite(edges).any():
        used.append(step_time)
        understood["Step time"] = f"{step_time}, which places the edges of the current"
    understood |= describe_unused_columns(table, used, understood["Time"])
    caveats: tuple[Caveat, ...] = ()
    if left_out:
        understood["Left out"] = "; ".join(left_out)
        caveats = (Caveat(Code.ROWS_LEFT_OUT, "log.path", f"{where}: left out {understood['Left out']}."),)

    return Records(
        where=where,
        rows=data.rows,
        columns=columns,
        values=data.values,
        flags=data.flags,
        understood=understood,
        edges=edges,
        origin_s=times.origin_s,
        day_first_s=times.day_first_s,
        time_is_assumed=times.notation.startswith(ASSUMED_SECONDS),
        holds=holds,
        without_voltage=np.flatnonzero(np.isin(data.rows, only_current)),
        caveats=caveats,
    )


def _has_decimal_comma(entries: dict[str, pa.Array], source: LogSource, where: str) -> bool:
    if source.decimal != "auto":
        return source.decimal == "comma"
    decimal_comma = has_decimal_comma(entries.values())
    if decimal_comma is None:
        raise InputError(
            f"{where}: a comma as in 3,712 could mark decimals or thousands. Set log.decimal to comma or point."
        )
    return decimal_comma


def _values(
    time_s: np.ndarray, entries: dict[str, pa.Array], columns: dict[str, Column], decimal_comma: bool
) -> Columns:
    """Return the numbers of every role in socmc's units. The time has been parsed already."""
    values = {"time": time_s}
    for role in entries:
        if role != "time":
            values[role] = to_numbers(entries[role], decimal_comma) * columns[role].scale + columns[role].offset
    return values


def _check_entries(data: DataRows, entries: dict[str, pa.Array], columns: dict[str, Column], where: str) -> None:
    """Refuse a time, a voltage or a current that is neither a number nor empty."""
    for role in (*REQUIRED, *cell_roles(columns)):
        quantity = role if role in REQUIRED else "voltage"
        missing = np.flatnonzero(np.isnan(data.values[role]))
        unreadable = missing[~is_empty(entries[role].take(missing))]
        if unreadable.size:
            first = unreadable[0]
            raise InputError(
                f"{where}, row {data.rows[first]}: '{entries[role][first]}' in {columns[role]} is not a {quantity}. "
                f"Mend or empty the cell, or check log.{quantity}_column and log.decimal."
            )


def _check_cells(voltages_v: dict[Column, np.ndarray], where: str) -> None:
    """Refuse a column whose voltage is unlike that of a pack's other cells."""
    usual_v = {
        column: float(np.median(each[np.isfinite(each)])) if np.isfinite(each).any() else 0.0
        for column, each in voltages_v.items()
    }
    typical_v = float(np.median(list(usual_v.values())))
    for column, own_v in usual_v.items():
        if not typical_v / _CELL_VOLTAGE_RATIO < own_v < typical_v * _CELL_VOLTAGE_RATIO:
            raise InputError(
                f"{where}: {column} is at about {own_v:.3g} V, and the other cells at {typical_v:.3g}. It is no cell's "
                "voltage, or its sensor is dead. List the cells' columns in log.cell_columns."
            )


def _check_voltage(data: DataRows, column: Column, source: LogSource, where: str) -> None:
    """Refuse a voltage that no cell or pack can have."""
    size_v = abs(data.values["voltage"])
    if not size_v.any():
        raise InputError(f"{where}: the voltage in {column} is 0 throughout. Check log.voltage_column.")
    usual_v = float(np.median(size_v[:: max(len(size_v) // 1000, 1)]))
    may_be_mv = usual_v > _HIGHEST_USUAL_V
    too_high = size_v > (_HIGHEST_USUAL_V if may_be_mv and source.voltage_unit is None else _HIGHEST_V)
    if too_high.any():
        unit = "uV" if usual_v > _HIGHEST_USUAL_V * 1e3 else "mV"
        advice = f"Set log.voltage_unit={unit}" if may_be_mv else "Empty that cell"
        if may_be_mv and size_v.max() <= _HIGHEST_V:
            advice += ", or log.voltage_unit=V if it is so"
        first = too_high.argmax()
        volts = data.values["voltage"][first]
        raise InputError(f"{where}, row {data.rows[first]}: {volts:g} V in {column} is too high. {advice}.")
    if column.unit == "mV" and source.voltage_unit is None and 1e3 * usual_v > 1 and 1e3 * size_v.max() < 5:
        raise InputError(f"{where}: {column} says mV, but holds a cell's voltage in V. Set log.voltage_unit=V.")
