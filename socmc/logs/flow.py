"""The current with its sign and the charge that it moved, from a log's records."""

from typing import NamedTuple

import numpy as np

from socmc.logs.charge import find_gaps, integrate, unlogged_loads, unlogged_recharges
from socmc.logs.counter import Counters, Reading
from socmc.logs.edges import place_edges
from socmc.logs.records import Records
from socmc.logs.selection import chosen_rows
from socmc.logs.sign import discharge_positive
from socmc.logs.source import LogSource
from socmc.logs.units import COUNTERS, check_current, reconciled
from socmc.support.caveat import Caveat, Code

_GUESSED_SHARE = 0.01
"""Of the throughput. A point of SOC that is only assumed deserves a warning."""


class Flow(NamedTuple):
    records: Records
    """With any unit that the counter has corrected."""
    current_a: np.ndarray
    moved_ah: np.ndarray
    counted_ah: np.ndarray | None
    edges: np.ndarray
    gaps: np.ndarray
    """These four have an entry per interval."""
    kept: np.ndarray
    """The indices of the chosen rows. Gaps outside them raise no doubts."""
    caveats: list[Caveat]


class _Rows:
    """What the rows show without the counter."""

    def __init__(self, records: Records, source: LogSource) -> None:
        values = records.values
        self.records, gaps = records, find_gaps(values["time"], source.gap_s)
        self.recharged = unlogged_recharges(values["voltage"], gaps)
        self.signed = discharge_positive(records, source.sign, self.recharged)
        self.edges, fewer = place_edges(records, self.signed.current_a, gaps)
        self.gaps = gaps if source.gap_s is not None else fewer | self.recharged

    def counters(self) -> Counters:
        return Counters(self.records.values, self.signed.current_a, self.edges, self.gaps, self.recharged)


def flow_of(records: Records, source: LogSource) -> Flow:
    rows, counters, reading = _Rows(records, source), None, None
    if records.values.keys() & COUNTERS:
        counters = rows.counters()
        reading = counters.best()
        if not reading.fits and (mended := reconciled(records, source, lambda other: _fits(other, source))):
            return flow_of(mended, source)
    check_current(records)
    records.understood["Sign"] = rows.signed.basis
    current_a, caveats = rows.signed.current_a, [*records.caveats, *rows.signed.caveats]
    if reading and not reading.fits:
        is_named = source.counter_column is not None
        caveats.append(Caveat(Code.COUNTER_DISAGREES, "log.counter_column", _disagreement(records, reading, is_named)))
        reading = reading if is_named else None

    kept, inside = chosen_rows(records, source), np.zeros(rows.gaps.size, bool)
    inside[kept[0] : kept[-1]] = True
    if counters and reading:
        (moved, edges), counted = counters.refined(reading, records.edges), reading.moved_ah
        unexplained = rows.recharged & (counted >= 0)
    else:
        moved, edges, counted = integrate(records.values["time"], current_a, rows.edges), rows.edges, None
        unexplained = rows.recharged & (moved >= 0)
        moved[unexplained], edges[unexplained] = 0.0, np.nan
        if source.gaps == "sleep":
            moved[rows.gaps], edges[rows.gaps] = 0.0, np.nan
        else:
            assumed = inside & rows.gaps & ~unexplained & np.isnan(records.edges)
            texts = _assumed_in_gaps(records, current_a, moved * inside, assumed)
            caveats += [Caveat(Code.CHARGE_IN_GAPS, "log.gap_s", text) for text in texts]
        unexplained |= unlogged_loads(records.values["time"], records.values["voltage"], current_a, rows.gaps)
    unexplained &= inside
    if unexplained.any():
        caveats.append(Caveat(Code.CURRENT_NOT_LOGGED, "log.path", _unlogged(records, unexplained)))
    return Flow(records, current_a, moved, counted, edges, rows.gaps, kept, caveats)


def _fits(records: Records, source: LogSource) -> bool:
    return _Rows(records, source).counters().best().fits


def _disagreement(records: Records, reading: Reading, is_named: bool) -> str:
    roles = [role for role in COUNTERS if role in records.columns and role in records.values]
    for role in roles:
        records.understood[role.capitalize()] += f": disagrees with the current, {'used' if is_named else 'ignored'}"
    how = "never moves" if np.isinf(reading.misfit) else f"disagrees with the current by {reading.misfit:.0%}"
    lead = f"{records.where}: the counter {records.columns[roles[0]]} {how}"
    if is_named:
        return f"{lead}, and is used only because log.counter_column names it."
    return f"{lead}, and is ignored. Name it in log.counter_column to use it, or set log.counter_column=none."


def _assumed_in_gaps(records: Records, current_a: np.ndarray, moved: np.ndarray, gaps: np.ndarray) -> list[str]:
    """If the gaps could hold much charge, going by the currents on their two sides."""
    at = np.flatnonzero(gaps)
    hours = (records.values["time"][at + 1] - records.values["time"][at]) / 3600
    possible = hours * (abs(current_a[at]) + abs(current_a[at + 1])) / 2
    if possible.sum() <= _GUESSED_SHARE * abs(moved).sum():
        return []
    return [
        f"{records.place(at[possible.argmax()])}: {abs(moved[at]).sum():.3g} Ah is assumed to flow in gaps, of which "
        f"the largest follows this row, and {possible.sum():.3g} Ah is in doubt. Cut the log with log.start_s or "
        "log.end_s, name a counter in log.counter_column, or set log.gaps=sleep if no load flows in them."
    ]


def _unlogged(records: Records, marked: np.ndarray) -> str:
    first = int(marked.argmax())
    before_v, after_v = records.values["voltage"][first : first + 2]
    what = "recharged" if after_v > before_v else "discharged"
    end_s = records.values["time"][first]
    return (
        f"{records.place(first)}: the cell was {what} in the gap after this row, from {before_v:.3g} to "
        f"{after_v:.3g} V ({marked.sum()} such gaps), by a charge that the log does not hold. The count is wrong from "
        f"there on; cut the log with log.end_s={end_s:.15g}."
    )
