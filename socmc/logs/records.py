"""From a table's cells to checked numbers in socmc's units."""

from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from socmc.errors import InputError
from socmc.logs import backwards
from socmc.logs.cells import has_decimal_comma, is_empty, tidy, to_numbers
from socmc.logs.clock import ASSUMED_SECONDS, to_seconds
from socmc.logs.columns import REQUIRED, Column, cell_roles, find_columns, other_clocks
from socmc.logs.data_rows import are_records, check_enough, in_words, usable
from socmc.logs.optional import with_live_columns
from socmc.logs.other_clocks import checked_by_date, edges_by_step_time
from socmc.logs.source import LogSource
from socmc.logs.table import Table
from socmc.logs.understood import how_read, not_used
from socmc.support.caveat import Caveat, Code

_HIGHEST_V, _HIGHEST_USUAL_V = 2000.0, 1000.0
"""No pack has the first. Few have the second, which is far more often a cell in mV, so the user must confirm it."""
_OTHER_VOLTAGE = 1.5
"""No cell in a string differs from the others by this ratio for half of a log. A sum or an unused channel does."""


@dataclass(frozen=True)
class Records:
    """The data rows of a file, with the current still in the file's sign."""

    where: str
    rows: np.ndarray  # Row numbers in the file.
    columns: dict[str, Column]
    values: dict[str, np.ndarray]
    flags: pa.Array | None
    understood: dict[str, str]
    edges: np.ndarray  # For each interval, the share before its step began, if a step time says; else NaN.
    origin_s: float | None  # These two as a `Clock` has them.
    day_first_s: float
    time_is_assumed: bool
    caveats: tuple[Caveat, ...] = ()
    later_parts: dict[int, str] = field(default_factory=dict)  # In a joined log: each one's first index and `where`.

    def place(self, index: int) -> str:
        """The file and row, for a message."""
        where = [self.where, *(name for start, name in self.later_parts.items() if start <= index)][-1]
        return f"{where}, row {self.rows[index]}"

    @property
    def new_step(self) -> np.ndarray | None:
        """For each interval, whether the step changes in it."""
        return _new_step(self.values, self.flags)


def read_records(table: Table, source: LogSource) -> Records:
    where = table.where
    columns = with_live_columns(find_columns(table.headers, source, where), table, source)
    wall, step_time = other_clocks(table.headers, columns["time"])
    rows, cells = _load(table, columns | ({"step_time": step_time} if step_time else {}))
    texts: dict[str, pa.Array] = {role: cells.pop(role) for role in ("flag", "step_time") if role in cells}
    comma = _decimal_comma(cells, source, where)
    clock = to_seconds(cells["time"], columns["time"], comma, source, where)
    if wall and source.time_unit is None and clock.notation in (ASSUMED_SECONDS, columns["time"].unit):
        clock = checked_by_date(clock, columns["time"], wall, table, comma)
    values = {"time": clock.seconds}
    for role in list(cells)[1:]:
        values[role] = to_numbers(cells[role], comma) * columns[role].scale + columns[role].offset
    of_pack = cell_roles(columns)
    for role in (*REQUIRED, *of_pack):
        _check_cells("voltage" if role in of_pack else role, columns[role], cells[role], values[role], rows, where)
    if of_pack:
        values["voltage"] = _mean_of_cells({columns[role]: values[role] for role in of_pack}, where)
    del cells
    understood = how_read(table, columns, clock, comma)

    keep, left_out = usable(values, rows, where)
    rows, values, texts = _kept(keep, rows, values, texts)
    _fill_optional(values, understood)
    new_step = _new_step(values, texts.get("flag"))
    if new_step is not None and source.backwards == "error" and backwards.is_step_time(values["time"], new_step):
        step_time, texts["step_time"] = Column(-1, columns["time"].header, "s"), pa.array(values["time"])
        values["time"] = backwards.restarted(values["time"], new_step)
        understood["Time"] += ", which restarts at each step and is added up"
    values["time"], keep = backwards.run_forwards(values["time"], rows, str(columns["time"]), source.backwards, where)
    if not keep.all():
        left_out.append(f"{in_words(rows[~keep])} whose time lies in the past")
    rows, values, texts = _kept(keep, rows, values, texts)
    _check_moves(values, columns, rows, source, where)

    edges = np.full(len(rows) - 1, np.nan)
    if step_time:
        at = np.flatnonzero(_could_be_edges(values, texts.get("flag")))
        edges[at] = edges_by_step_time(texts["step_time"], step_time, values["time"], at, comma)
    used = [*columns.values(), *([step_time] if step_time and np.isfinite(edges).any() else [])]
    if len(used) > len(columns):
        understood["Step time"] = f"{step_time}, which places the edges of the current"
    understood |= not_used(table, used, understood["Time"])
    if left_out:
        understood["Left out"] = "; ".join(left_out)
    caveats = (
        (Caveat(Code.ROWS_LEFT_OUT, "log.path", f"{where}: left out {understood['Left out']}."),) if left_out else ()
    )
    of_clock = clock.origin_s, clock.day_first_s, clock.notation == ASSUMED_SECONDS
    return Records(where, rows, columns, values, texts.get("flag"), understood, edges, *of_clock, caveats)


def _mean_of_cells(voltages_v: dict[Column, np.ndarray], where: str) -> np.ndarray:
    """A row that lacks one cell's has none."""
    usual_v = {
        column: float(np.median(each[np.isfinite(each)])) if np.isfinite(each).any() else 0.0
        for column, each in voltages_v.items()
    }
    typical_v = float(np.median(list(usual_v.values())))
    for column, own_v in usual_v.items():
        if not typical_v / _OTHER_VOLTAGE < own_v < typical_v * _OTHER_VOLTAGE:
            raise InputError(
                f"{where}: {column} is at about {own_v:.3g} V, and the other cells at {typical_v:.3g}. It is no cell's "
                "voltage, or its sensor is dead. List the cells' columns in log.cell_columns."
            )
    return np.mean(list(voltages_v.values()), axis=0)


def _load(table: Table, columns: dict[str, Column]) -> tuple[np.ndarray, dict[str, pa.Array]]:
    rows, loaded = table.load([column.index for column in columns.values()] + table.outline)
    # A step time is tidied only where it is read.
    cells = {role: each if role == "step_time" else tidy(each) for role, each in zip(columns, loaded)}
    is_record = are_records(cells, loaded[len(columns) :])
    rows, _, cells = _kept(is_record, rows, {}, cells)
    check_enough(rows.size, table.where)
    return rows, cells


def _kept(
    keep: np.ndarray, rows: np.ndarray, values: dict[str, np.ndarray], cells: dict[str, pa.Array]
) -> tuple[np.ndarray, dict[str, np.ndarray], dict[str, pa.Array]]:
    if keep.all():
        return rows, values, cells
    values = {role: column[keep] for role, column in values.items()}
    return rows[keep], values, {role: column.filter(keep) for role, column in cells.items()}


def _new_step(values: dict[str, np.ndarray], flags: pa.Array | None) -> np.ndarray | None:
    if "step" in values:
        return np.diff(values["step"]) != 0
    return None if flags is None else pc.not_equal(flags[1:], flags[:-1]).fill_null(False).to_numpy(False)


def _could_be_edges(values: dict[str, np.ndarray], flags: pa.Array | None) -> np.ndarray:
    changes, new_step = np.diff(values["current"]) != 0, _new_step(values, flags)
    return changes & new_step if new_step is not None and "step" in values else changes


def _check_moves(
    values: dict[str, np.ndarray], columns: dict[str, Column], rows: np.ndarray, source: LogSource, where: str
) -> None:
    """That time passes, and that the voltage is one that a cell or a pack can have."""
    if values["time"][-1] == values["time"][0]:
        raise InputError(f"{where}: time in {columns['time']} stands still. Check log.time_column.")
    size_v, column = abs(values["voltage"]), columns["voltage"]
    if not size_v.any():
        raise InputError(f"{where}: the voltage in {column} is 0 throughout. Check log.voltage_column.")
    usual_v = float(np.median(size_v[:: max(len(size_v) // 1000, 1)]))
    too_high = size_v > (_HIGHEST_USUAL_V if source.voltage_unit is None and usual_v > _HIGHEST_USUAL_V else _HIGHEST_V)
    if too_high.any():
        advice = "Empty that cell"
        if usual_v > _HIGHEST_USUAL_V:
            advice = "Set log.voltage_unit=mV" + ", or log.voltage_unit=V if it is so" * bool(
                size_v.max() <= _HIGHEST_V
            )
        volts = values["voltage"][too_high.argmax()]
        raise InputError(f"{where}, row {rows[too_high.argmax()]}: {volts:g} V in {column} is too high. {advice}.")
    if column.unit == "mV" and source.voltage_unit is None and 1e3 * usual_v > 1 and 1e3 * size_v.max() < 5:
        raise InputError(f"{where}: {column} says mV, but holds a cell's voltage in V. Set log.voltage_unit=V.")


def _decimal_comma(cells: dict[str, pa.Array], source: LogSource, where: str) -> bool:
    if source.decimal != "auto":
        return source.decimal == "comma"
    comma = has_decimal_comma(cells.values())
    if comma is None:
        raise InputError(
            f"{where}: a comma as in 3,712 could mark decimals or thousands. Set log.decimal to comma or point."
        )
    return comma


def _check_cells(role: str, column: Column, cells: pa.Array, values: np.ndarray, rows: np.ndarray, where: str) -> None:
    missing = np.flatnonzero(np.isnan(values))
    if (bad := missing[~is_empty(cells.take(missing))]).size:
        raise InputError(
            f"{where}, row {rows[bad[0]]}: '{cells[bad[0]]}' in {column} is not a {role}. "
            f"Mend or empty the cell, or check log.{role}_column and log.decimal."
        )


def _fill_optional(values: dict[str, np.ndarray], understood: dict[str, str]) -> None:
    """Interpolate empty temperatures, carry counts and steps on, and forget columns without a number."""
    for role in [role for role in values if role not in REQUIRED]:
        column = values[role]
        known = np.flatnonzero(np.isfinite(column))
        if not known.size:
            del values[role]
            understood[role.capitalize()] += ": holds no numbers, ignored"
        elif known.size < column.size:
            understood[role.capitalize()] += f", {column.size - known.size:,} cells without a number filled in"
            if role == "temperature":
                values[role] = np.interp(values["time"], values["time"][known], column[known])
            else:
                values[role] = column[
                    np.maximum.accumulate(np.where(np.isfinite(column), np.arange(column.size), known[0]))
                ]
    for role, other in (("charged", "discharged"), ("discharged", "charged")):
        if role in values:
            values.setdefault(other, np.zeros_like(values[role]))
