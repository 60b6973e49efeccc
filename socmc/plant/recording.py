"""A measured log on an even clock, with the reference SOC that estimators are scored against."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from types import ModuleType
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from socmc.array_types import Scalar
from socmc.cell.model import ROOM_TEMPERATURE_C
from socmc.cell.spec import Cell
from socmc.errors import InputError
from socmc.logs.log import Log
from socmc.logs.reader import read_log, read_log_that_is_not_counted
from socmc.logs.signals.resample import ResampledLog, resample
from socmc.logs.signals.response import first_stuck_row
from socmc.logs.signals.soc_changes import ah_per_soc, jump_indices, unexplained_changes
from socmc.logs.source import LogSource
from socmc.logs.span import LogSpan
from socmc.plant.reference.anchored import AnchoredReference
from socmc.plant.reference.kinds import by_anchors, by_count, by_the_bms, check_is_of_one_cell
from socmc.scenarios.factors import Draw
from socmc.support.caveat import Caveat, Code


class ReportedSoc(NamedTuple):
    """The SOC that a BMS logged."""

    soc: np.ndarray
    """It has a value for each step."""
    capacity_ah: float | None
    """The capacity in which the BMS counts, if the log shows it."""
    jump_times_s: np.ndarray
    jumps: np.ndarray
    """The change of the SOC in each jump, beyond what the charge explains."""
    is_across_gap: np.ndarray


class Recording(NamedTuple):
    """What was measured at each step, with the reference SOC. The voltage is NaN where it is missing."""

    soc: np.ndarray
    current_a: np.ndarray
    voltage_v: np.ndarray
    temperature_c: np.ndarray | None
    """The log's temperature, if it has one and the cell's model or coverage depends on it."""
    logged_c: np.ndarray | None
    """The log's temperature in any case."""
    origin: str
    """Sentences that say how the reference was made."""
    caveats: tuple[Caveat, ...]
    """The reasons to doubt the reference that reading the log has shown."""
    span: LogSpan
    found_soc: float | None
    """The start, if it was found from the log, and neither given as a number nor taken as full."""
    sleeps: np.ndarray | None = None
    """If gaps count as sleep: the first row of each gap, and the row after it."""
    cells_v: np.ndarray | None = None
    """A pack's voltages, indexed [row, cell]. Its `voltage_v` is their mean."""
    ends: np.ndarray | None = None
    """If it holds several logs end to end: the row after each. A scenario stops at the end of the log that it joins."""
    anchored: AnchoredReference | None = None
    reported: Mapping[str | int, ReportedSoc] | None = None
    """What the BMS reported in each column that an estimator names."""
    has_counter: bool = False

    def cell_of(self, cell: Cell) -> Cell:
        """The cell with the capacity that the anchors show at the log's end, if there are any."""
        return cell if self.anchored is None else replace(cell, capacity_ah=float(self.anchored.capacity_ah[-1]))

    def end_after(self, row: Scalar) -> Scalar:
        """The row at which a scenario that joins here is over."""
        if self.ends is None:
            return len(self.soc)
        ends = jnp.asarray(self.ends, jnp.int32)
        return jnp.where(ends > row, ends, len(self.soc)).min()

    def first_sample(self, draw: Draw, xp: ModuleType = jnp) -> Scalar:
        """The row at which a scenario joins the log. `xp` is `jax.numpy` or NumPy."""
        first: Scalar = 0
        if "join_soc" in draw:
            first = xp.searchsorted(xp.asarray(-np.minimum.accumulate(self.soc)), -draw["join_soc"])
        if "join_share" in draw:
            first = xp.maximum(first, xp.asarray(draw["join_share"] * len(self.soc)).astype(xp.int32))
        if self.sleeps is None:
            return first
        # Nobody joins while asleep, or the deadline would pass before the first sample.
        starts, stops = (xp.asarray(np.r_[edges, len(self.soc)]) for edges in self.sleeps.T)
        gap = xp.searchsorted(stops[:-1], first, side="right")
        return xp.where(first >= starts[gap], stops[gap], first)


def cell_in_log(cell: Cell, source: LogSource) -> Cell:
    """The cell with the capacity that it had in this log."""
    return cell if source.capacity_ah is None else replace(cell, capacity_ah=float(source.capacity_ah))


def load_recording(
    source: LogSource,
    cell: Cell,
    dt_s: float,
    initial_soc: float | str | None,
    log: Log | None = None,
    series: int | None = None,
    *,
    reference: str = "count",
    temperature_c: float = ROOM_TEMPERATURE_C,
    soc_columns: Sequence[str | int] = (),
) -> Recording:
    """Read the log, and make its reference SOC. `initial_soc`, `reference` and `temperature_c` are as in `Study`.

    `log` is the log of `source`, if it has been read already. For a pack of `series` cells, each cell's voltage
    is kept. `soc_columns` are the columns of the estimators whose method is `logged`.
    """
    cell = cell_in_log(cell, source)
    if series and source.cell_columns is None:
        source = replace(source, cell_columns="auto")
    if soc_columns and source.soc_column is None:
        source = replace(source, soc_column=soc_columns[0])
    log = log or (read_log if reference == "count" else read_log_that_is_not_counted)(source)
    if series and log.cells_v is not None and (found := log.cells_v.shape[1]) != series:
        raise InputError(
            f"pack.series is {series}, but {source.name} has {log.understood['Voltage']}. Set pack.series={found}, "
            "or name the cells' columns in log.cell_columns."
        )
    even = resample(log, dt_s)
    if not np.isfinite(even.voltage_v).any():
        raise InputError(f"log.gap_s: all of {source.name} counts as gaps; raise it.")
    check_is_of_one_cell(source, log, cell)
    if reference == "anchored":
        found = by_anchors(source, log, even, cell, initial_soc, temperature_c)
    else:
        found = (by_the_bms if reference == "logged" else by_count)(source, log, even, cell, initial_soc)
    followed_c = even.temperature_c if cell.varies_with_temperature or cell.coverage else None
    sleeps = _gaps(even.voltage_v) if source.gaps == "sleep" else None
    cells_v = None
    if series and log.cells_v is not None:
        cells_v = np.column_stack([resample(replace(log, voltage_v=each), dt_s).voltage_v for each in log.cells_v.T])
    return Recording(
        soc=found.soc,
        current_a=even.current_a,
        voltage_v=even.voltage_v,
        temperature_c=followed_c,
        logged_c=even.temperature_c,
        origin=found.origin,
        caveats=(*found.caveats, *_stuck_current(log)),
        span=LogSpan.of(source, log),
        found_soc=found.found_soc,
        sleeps=sleeps,
        cells_v=cells_v,
        anchored=found.anchored,
        reported={column: _reported(source, column, log, even, cell) for column in soc_columns} or None,
        has_counter=log.counter_ah is not None,
    )


def _reported(source: LogSource, column: str | int, log: Log, even: ResampledLog, cell: Cell) -> ReportedSoc:
    """`log` is what was read from `source`. The file is read again if that lacks this column."""
    if column != source.soc_column:
        with warnings.catch_warnings(action="ignore"):
            log = read_log(replace(source, soc_column=column))
    assert log.soc is not None
    row_s = log.time_s - log.time_s[0]
    rows = np.searchsorted(row_s, even.dt_s * (np.arange(len(even.current_a)) + 1e-6), side="right") - 1
    # Within a gap, nobody sees the SOC. So the one that is reported after it is taken as soon as the gap begins.
    rows = np.where(np.isin(rows, log.gaps) & np.isnan(even.voltage_v), rows + 1, rows)
    capacity_ah = ah_per_soc(log)
    jumps = jump_indices(log, capacity_ah or cell.capacity_ah)
    sizes = unexplained_changes(log, capacity_ah or cell.capacity_ah)[jumps]
    return ReportedSoc(log.soc[rows], capacity_ah, row_s[jumps + 1], sizes, np.isin(jumps, log.gaps))


def _gaps(voltage_v: np.ndarray) -> np.ndarray:
    """The first row of each gap, and the row after it. A gap at the very end stays awake: no sample would judge it."""
    edges = np.flatnonzero(np.diff(np.isnan(voltage_v), prepend=False))
    return edges[: len(edges) // 2 * 2].reshape(-1, 2)


def _stuck_current(log: Log) -> list[Caveat]:
    if (row := first_stuck_row(log)) is None:
        return []
    text = (
        f"The voltage contradicts the reference SOC: the current is stuck at {log.current_a[row]:g} A from "
        f"{log.time_s[row]:g} s, while the voltage goes on stepping. The errors from there on mean nothing; "
        f"cut the log with log.end_s={log.time_s[row]:.10g}."
    )
    return [Caveat(Code.CURRENT_STUCK, "log.end_s", text)]
