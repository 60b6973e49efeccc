"""A measured log on an even clock, with the reference SOC that estimators are scored against."""

import warnings
from dataclasses import replace
from types import ModuleType
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from socmc.array_types import Scalar
from socmc.cell.model import Model
from socmc.cell.spec import Cell
from socmc.errors import InputError, SocmcWarning
from socmc.logs.log import Log
from socmc.logs.reader import read_log
from socmc.logs.signals.resample import resample
from socmc.logs.signals.response import first_stuck_row
from socmc.logs.source import LogSource
from socmc.logs.span import LogSpan
from socmc.plant.initial_soc import SOC_MARGIN
from socmc.plant.reference_start import reference_start
from socmc.scenarios.factors import Draw
from socmc.support.caveat import Caveat, Code

_START_TOLERANCE_V = 0.1
"""This is more than hysteresis and a cold cell's resistance put on one sample."""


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
) -> Recording:
    """Count charge from `initial_soc`, which is as in `Study`.

    `log` is the log of `source`, if it has been read already. For a pack of `series` cells, each cell's voltage
    is kept.
    """
    cell = cell_in_log(cell, source)
    if series and source.cell_columns is None:
        source = replace(source, cell_columns="auto")
    log = log or read_log(source)
    if series and log.cells_v is not None and (found := log.cells_v.shape[1]) != series:
        raise InputError(
            f"pack.series is {series}, but {source.name} has {log.understood['Voltage']}. Set pack.series={found}, "
            "or name the cells' columns in log.cell_columns."
        )
    even = resample(log, dt_s)
    if not np.isfinite(even.voltage_v).any():
        raise InputError(f"log.gap_s: all of {source.name} counts as gaps; raise it.")
    start = reference_start(source, log, cell, dt_s, initial_soc)
    initial_soc, caveats = start.soc, list(start.caveats)
    soc = initial_soc - even.discharged_ah / cell.capacity_ah
    if soc.min() < -SOC_MARGIN or soc.max() > 1 + SOC_MARGIN:
        reach = (
            f"initial_soc: from {initial_soc:.3g}, {source.name} takes cell '{cell.name}' ({cell.capacity_ah:g} Ah) "
            f"over SOC {soc.min():.2f} to {soc.max():.2f}. Check initial_soc, and that cell or cell_file is this "
            "log's. If the cell had another capacity in this log, give that in log.capacity_ah."
        )
        raise InputError("\n".join([*(caveat.text for caveat in caveats), reach]))
    _warn_if_start_is_doubtful(cell, initial_soc, float(log.current_a[0]), float(log.voltage_v[0]))
    counted = f"{'logged current' if log.counter_ah is None else 'charge counter of the cycler'}"
    counted += f" over {cell.capacity_ah:g} Ah"
    if source.capacity_ah is not None:
        counted += ", as log.capacity_ah says"
    if cell.coverage and cell.charge_efficiency < 1:
        # A fit measured this efficiency on such logs. Another cell's is only its model's claim.
        put_in = np.cumsum(np.maximum(-even.current_a[:-1], 0)) * dt_s / (3600 * cell.capacity_ah)
        lost = np.r_[0.0, (1 - cell.charge_efficiency) * put_in]
        soc -= lost - lost[soc.argmax()] if start.is_from_peak else lost
        counted += f", with a charge efficiency of {cell.charge_efficiency:g}"
    origin = f"Starts at {100 * soc[0]:.4g}%, {start.basis}. Then counted by the {counted}, to {100 * soc[-1]:.1f}%."
    followed_c = even.temperature_c if cell.varies_with_temperature or cell.coverage else None
    caveats += _stuck_current(log)
    sleeps = _gaps(even.voltage_v) if source.gaps == "sleep" else None
    cells_v = None
    if series and log.cells_v is not None:
        cells_v = np.column_stack([resample(replace(log, voltage_v=each), dt_s).voltage_v for each in log.cells_v.T])
    return Recording(
        soc,
        even.current_a,
        even.voltage_v,
        followed_c,
        even.temperature_c,
        origin,
        tuple(caveats),
        LogSpan.of(source, log),
        float(soc[0]) if start.is_found else None,
        sleeps,
        cells_v,
    )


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


def _warn_if_start_is_doubtful(cell: Cell, soc: float, current_a: float, voltage_v: float) -> None:
    model = Model(cell, 1.0)
    p = model.parameters(soc)
    expected = float(model.voltage(model.at_rest(soc), current_a, p))
    if abs(voltage_v - expected) > _START_TOLERANCE_V + sum(p.r_ohm) * max(abs(current_a), cell.capacity_ah):
        message = f"initial_soc: the log starts at {voltage_v:.3f} V, but SOC {soc:.3g} suggests {expected:.3f} V."
        warnings.warn(f"{message} The reference SOC may be wrong.", SocmcWarning, stacklevel=1)
