"""The three kinds of reference SOC, each with the sentences that say how it was made."""

import math
import warnings
from typing import NamedTuple

import numpy as np

from socmc.cell.model import Model
from socmc.cell.spec import Cell
from socmc.errors import InputError, SocmcWarning
from socmc.logs.log import Log
from socmc.logs.signals.resample import ResampledLog
from socmc.logs.signals.soc_changes import smoothed_soc
from socmc.logs.source import LogSource
from socmc.plant.initial_soc import SOC_MARGIN
from socmc.plant.reference.anchored import AnchoredReference, anchored_reference
from socmc.plant.reference.start import reference_start
from socmc.support.caveat import Caveat, Code
from socmc.support.wording import counted

REFERENCES = ("count", "anchored", "logged")
_START_TOLERANCE_V = 0.1
"""This is more than hysteresis and a cold cell's resistance put on one sample."""
_PACK_RATIO = 1.7
"""No cell's usual voltage is this many times its OCV at half charge, and that of two cells in series is."""
_MOST_CAPACITIES_IN_A_DAY = 1.8
"""No offset, and no cell that its model suits, moves the count by this many capacities within a day."""
_LONG_LOG_S = 2 * 86400.0


class Reference(NamedTuple):
    soc: np.ndarray
    """It has a value for each step."""
    origin: str
    """Sentences that say how it was made."""
    caveats: tuple[Caveat, ...]
    """The reasons to doubt it, with those of reading the log."""
    found_soc: float | None = None
    """The start, if it was found from the log, and neither given as a number nor taken as full."""
    anchored: AnchoredReference | None = None


def check_is_of_one_cell(source: LogSource, log: Log, cell: Cell) -> None:
    usual_v, half_full_v = float(np.median(log.voltage_v)), float(Model(cell, 1.0).ocv(0.5)[0])
    if usual_v > _PACK_RATIO * half_full_v:
        raise InputError(
            f"{source.name} is at about {usual_v:.4g} V, and cell '{cell.name}' at {half_full_v:.3g} V. If the log is "
            "of a pack, give its numbers of cells in log.cells_in_series and log.cells_in_parallel; its voltage "
            f"suggests about {usual_v / half_full_v:.0f} in series. Otherwise give its own cell in cell_file."
        )


def by_count(source: LogSource, log: Log, even: ResampledLog, cell: Cell, initial_soc: float | str | None) -> Reference:
    dt_s = even.dt_s
    start = reference_start(source, log, cell, dt_s, initial_soc)
    soc = start.soc - even.discharged_ah / cell.capacity_ah
    if soc.min() < -SOC_MARGIN or soc.max() > 1 + SOC_MARGIN:
        reach = (
            f"initial_soc: from {start.soc:.3g}, {source.name} takes cell '{cell.name}' ({cell.capacity_ah:g} Ah) "
            f"over SOC {soc.min():.2f} to {soc.max():.2f}. Check initial_soc, and that cell or cell_file is this "
            "log's. If the cell had another capacity in this log, give that in log.capacity_ah."
        )
        if np.ptp(log.time_s) > _LONG_LOG_S:
            reach += " Over days a count drifts, and reference=anchored corrects that."
        raise InputError("\n".join([*(caveat.text for caveat in start.caveats), reach]))
    _warn_if_start_is_doubtful(cell, start.soc, float(log.current_a[0]), float(log.voltage_v[0]))
    basis = (
        f"{'logged current' if log.counter_ah is None else 'charge counter of the cycler'} over {cell.capacity_ah:g} Ah"
    )
    if source.capacity_ah is not None:
        basis += ", as log.capacity_ah says"
    if cell.coverage and cell.charge_efficiency < 1:
        # A fit measured this efficiency on such logs. Another cell's is only its model's claim.
        put_in = np.cumsum(np.maximum(-even.current_a[:-1], 0)) * dt_s / (3600 * cell.capacity_ah)
        lost = np.r_[0.0, (1 - cell.charge_efficiency) * put_in]
        soc -= lost - lost[soc.argmax()] if start.is_from_peak else lost
        basis += f", with a charge efficiency of {cell.charge_efficiency:g}"
    origin = f"Starts at {100 * soc[0]:.4g}%, {start.basis}. Then counted by the {basis}, to {100 * soc[-1]:.1f}%."
    return Reference(soc, origin, start.caveats, float(soc[0]) if start.is_found else None)


def by_anchors(
    source: LogSource, log: Log, even: ResampledLog, cell: Cell, initial_soc: float | str | None, temperature_c: float
) -> Reference:
    if isinstance(initial_soc, str):
        raise InputError(
            f"initial_soc={initial_soc} is for reference=count. The anchors find the start; remove the key."
        )
    _check_current_suits_cell(source, even, cell)
    found = anchored_reference(cell, log, even, temperature_c, initial_soc, source.capacity_ah is not None)
    anchors = found.anchors
    full = int(anchors.is_full_charge.sum())
    origin = (
        f"The count of the logged current, corrected to pass through {counted(len(anchors.step), 'anchor')}: "
        f"{full:,} near a full charge, and {len(anchors.step) - full:,} at a low current. It runs from "
        f"{100 * found.soc[0]:.1f}% to {100 * found.soc[-1]:.1f}%."
    )
    return Reference(found.soc, origin, log.caveats, float(found.soc[0]), found)


def _check_current_suits_cell(source: LogSource, even: ResampledLog, cell: Cell) -> None:
    days = np.array_split(even.discharged_ah, math.ceil(len(even.discharged_ah) * even.dt_s / 86400))
    usual_ah = float(np.median([np.ptp(day) for day in days]))
    if usual_ah > _MOST_CAPACITIES_IN_A_DAY * cell.capacity_ah:
        raise InputError(
            f"{source.name} moves {usual_ah:.4g} Ah in one direction, and cell '{cell.name}' has only "
            f"{cell.capacity_ah:g} Ah. If the current is in mA, add log.current_unit=mA. If the log is of a pack, give "
            "log.cells_in_parallel. Otherwise give the log's own cell in cell_file."
        )


def by_the_bms(
    source: LogSource, log: Log, even: ResampledLog, cell: Cell, initial_soc: float | str | None
) -> Reference:
    if log.soc is None:
        raise InputError("reference=logged needs the SOC that the BMS reported. Name its column in log.soc_column.")
    if initial_soc is not None:
        raise InputError("initial_soc is not used with reference=logged, since the log has its SOC. Remove the key.")
    soc = np.interp(
        log.time_s[0] + even.dt_s * np.arange(len(even.current_a)), log.time_s, smoothed_soc(log, cell.capacity_ah)
    )
    origin = (
        f"The SOC in {log.understood['SOC']}, from {100 * soc[0]:.1f}% to {100 * soc[-1]:.1f}%, without its rounding."
    )
    text = (
        f"The reference is the SOC that {source.name} holds. If a BMS estimated that, the errors here are only "
        "differences from that BMS, and either may be the one that is wrong. reference=anchored does not depend on it."
    )
    caveats = (Caveat(Code.LOGGED_REFERENCE, "reference", text), *log.caveats)
    return Reference(soc, origin, caveats, float(soc[0]))


def _warn_if_start_is_doubtful(cell: Cell, soc: float, current_a: float, voltage_v: float) -> None:
    model = Model(cell, 1.0)
    p = model.parameters(soc)
    expected = float(model.voltage(model.at_rest(soc), current_a, p))
    if abs(voltage_v - expected) > _START_TOLERANCE_V + sum(p.r_ohm) * max(abs(current_a), cell.capacity_ah):
        message = f"initial_soc: the log starts at {voltage_v:.3f} V, but SOC {soc:.3g} suggests {expected:.3f} V."
        warnings.warn(f"{message} The reference SOC may be wrong.", SocmcWarning, stacklevel=1)
