"""The signed current of a log and the charge that it moved. This combines the sign, gaps, edges and counter."""

from typing import NamedTuple

import numpy as np

from socmc.logs.log import ASSUMED_CHARGE
from socmc.logs.records import Records, chosen_rows
from socmc.logs.signals.counter import ChargeCounter, CountedCharge
from socmc.logs.signals.current import integrate
from socmc.logs.signals.edges import place_edges
from socmc.logs.signals.gaps import find_gaps, parked_gaps, unlogged_loads, unlogged_recharges
from socmc.logs.signals.row_timing import doubts_about_holding, doubts_about_interleaving
from socmc.logs.signals.saturation import saturation_caveats
from socmc.logs.signals.sign import SignedCurrent, signed_current
from socmc.logs.signals.unit_check import check_current, with_corrected_unit, with_possible_time_unit
from socmc.logs.source import LogSource
from socmc.support import wording
from socmc.support.caveat import Caveat, Code

_UNCERTAIN_SHARE = 0.01
"""The log gets a caveat if its gaps could hold more than this share of its range of charge: a point of SOC at most."""
_MOST_LOST_AT_RESTART = 0.05
"""It also gets one if the charge that is assumed at one restart of the counter is over this share of that range."""


class ChargeFlow(NamedTuple):
    """`moved_ah`, `counted_ah`, `edges` and `gaps` have a value for each interval."""

    records: Records
    """Any unit that the counter has shown to be wrong is corrected in them."""
    current_a: np.ndarray
    """Discharge is positive."""
    moved_ah: np.ndarray
    """The discharge by the current, corrected by the counter."""
    counted_ah: np.ndarray | None
    """The discharge by the counter alone, if one is used."""
    edges: np.ndarray
    gaps: np.ndarray
    chosen_rows: np.ndarray
    """The indices of the rows that the user has chosen. A gap outside them gives no caveat."""
    caveats: list[Caveat]


class _Intervals(NamedTuple):
    """What the rows show about each interval before the counter is used."""

    signed: SignedCurrent
    edges: np.ndarray
    gaps: np.ndarray
    recharged: np.ndarray
    """Marks the gaps in which the cell was recharged."""

    def counter(self, records: Records) -> ChargeCounter:
        return ChargeCounter(records.values, self.signed.current_a, self.edges, self.gaps, self.recharged)


class _Charge(NamedTuple):
    """The discharge and the edge of each interval, with the doubts about them."""

    moved_ah: np.ndarray
    edges: np.ndarray
    not_logged: np.ndarray
    """Marks the gaps in which a charge has moved that the log does not hold."""
    caveats: list[Caveat]


def charge_flow(records: Records, source: LogSource) -> ChargeFlow:
    intervals = _intervals_of(records, source)
    counter = intervals.counter(records) if records.counter_roles else None
    counted = counter.best_interpretation() if counter else None
    if counted and not counted.agrees:
        corrected = with_corrected_unit(records, source, lambda rescaled: _counter_agrees(rescaled, source))
        if corrected:
            return charge_flow(corrected, source)
    if not (counted and counted.agrees) and (corrected := with_possible_time_unit(records)):
        return charge_flow(corrected, source)
    check_current(records)
    records.understood["Sign"] = intervals.signed.basis
    if records.holds:
        records.understood["Hold"] = "each current holds until the next row"

    caveats = [*records.caveats, *intervals.signed.caveats, *doubts_about_interleaving(records)]
    if counted and not counted.agrees:
        is_named = source.counter_column is not None
        caveats.append(_report_disagreement(records, counted, is_named))
        if not is_named:
            counted = None

    chosen = chosen_rows(records, source)
    is_chosen = np.zeros(intervals.gaps.size, bool)
    is_chosen[chosen[0] : chosen[-1]] = True
    current_a = intervals.signed.current_a
    if counter and counted:
        moved_ah, edges = counter.refine(counted.moved_ah, records.edges)
        doubts = _charge_at_restarts(records, counted)
        charge = _Charge(moved_ah, edges, intervals.recharged & (counted.moved_ah >= 0), doubts)
    else:
        charge = _charge_by_current(records, intervals, source, is_chosen)
    caveats += [*charge.caveats, *saturation_caveats(records, current_a, chosen)]
    if (not_logged := charge.not_logged & is_chosen).any():
        caveats.append(_current_not_logged(records, not_logged))
    counted_ah = counted.moved_ah if counted else None
    return ChargeFlow(records, current_a, charge.moved_ah, counted_ah, charge.edges, intervals.gaps, chosen, caveats)


def _charge_by_current(records: Records, intervals: _Intervals, source: LogSource, is_chosen: np.ndarray) -> _Charge:
    """Integrate the current. A gap gets the current on its two sides, unless the voltage or the user says otherwise."""
    time_s, voltage_v = records.values["time"], records.values["voltage"]
    current_a, gaps, edges = intervals.signed.current_a, intervals.gaps, intervals.edges
    moved_ah = integrate(time_s, current_a, edges)
    caveats = doubts_about_holding(records, current_a, moved_ah, gaps)
    recharged = intervals.recharged & (moved_ah >= 0)
    assumed = gaps & ~recharged & np.isnan(records.edges)
    parked = gaps if source.gaps == "sleep" else parked_gaps(time_s, voltage_v, current_a, moved_ah, assumed)
    moved_ah[recharged | parked] = 0.0
    edges[recharged | parked] = np.nan
    if source.gaps != "sleep":
        caveats += _charge_in_gaps(records, current_a, np.where(is_chosen, moved_ah, 0.0), assumed & is_chosen, parked)
    return _Charge(moved_ah, edges, recharged | unlogged_loads(time_s, voltage_v, current_a, gaps), caveats)


def _intervals_of(records: Records, source: LogSource) -> _Intervals:
    has_gaps = not records.holds or source.gap_s is not None  # A value that holds needs no row for a long time.
    gaps = find_gaps(records.values["time"], source.gap_s if has_gaps else np.inf)
    recharged = unlogged_recharges(records.values["voltage"], gaps)
    signed = signed_current(records, source.sign, recharged)
    edges, remaining_gaps = place_edges(records, signed.current_a, gaps)
    if records.holds:
        edges = np.where(np.isfinite(records.edges), records.edges, 1.0)
    elif source.gap_s is None:
        gaps = remaining_gaps | recharged
    return _Intervals(signed, edges, gaps, recharged)


def _counter_agrees(records: Records, source: LogSource) -> bool:
    return _intervals_of(records, source).counter(records).best_interpretation().agrees


def _report_disagreement(records: Records, counted: CountedCharge, is_named: bool) -> Caveat:
    """Add the counter's disagreement with the current to `records.understood`, and return its caveat."""
    roles = records.counter_roles
    for role in roles:
        records.understood[role.capitalize()] += f": disagrees with the current, {'used' if is_named else 'ignored'}"
    how = "never moves" if np.isinf(counted.misfit) else f"disagrees with the current by {counted.misfit:.0%}"
    if is_named:
        outcome = "is used only because log.counter_column names it"
    else:
        outcome = "is ignored. Name it in log.counter_column to use it, or set log.counter_column=none"
    text = f"{records.where}: the counter {records.columns[roles[0]]} {how}, and {outcome}."
    return Caveat(Code.COUNTER_DISAGREES, "log.counter_column", text)


def _range_ah(moved_ah: np.ndarray) -> float:
    """The log's range of charge, which is the best measure of the battery's capacity that it has."""
    return float(np.ptp(np.r_[0.0, np.cumsum(moved_ah)]))


def _charge_at_restarts(records: Records, counted: CountedCharge) -> list[Caveat]:
    """A counter that restarts loses what flowed after the step's last row. Say so if that is much."""
    assumed_ah = abs(counted.assumed_ah)
    if assumed_ah.max(initial=0.0) <= _MOST_LOST_AT_RESTART * _range_ah(counted.moved_ah):
        return []
    records.understood[ASSUMED_CHARGE] = f"{assumed_ah.sum():.4g} Ah"
    text = (
        f"{records.where}: the counter restarts at each step, and some steps have no row near their end. So "
        f"{assumed_ah.sum():.3g} Ah is assumed from the current. Export the log with the last row of every step."
    )
    return [Caveat(Code.CHARGE_IN_GAPS, "log.path", text)]


def _charge_in_gaps(
    records: Records, current_a: np.ndarray, moved_ah: np.ndarray, gaps: np.ndarray, parked: np.ndarray
) -> list[Caveat]:
    """Return a caveat if the currents on the two sides of these gaps show that they could hold much charge."""
    at = np.flatnonzero(gaps)
    hours = (records.values["time"][at + 1] - records.values["time"][at]) / 3600
    possible_ah = hours * (abs(current_a[at]) + abs(current_a[at + 1])) / 2
    if possible_ah.sum() <= _UNCERTAIN_SHARE * _range_ah(moved_ah):
        return []
    findings = []
    if stops := int(parked[at].sum()):
        findings.append(
            f"no charge is taken to flow in {wording.counted(stops, 'gap')}, across which the voltage shows none"
        )
    if not parked[at].all():
        findings.append(
            f"{abs(moved_ah[at]).sum():.3g} Ah is assumed to flow in {'the other ' if stops else ''}gaps, and "
            f"{possible_ah[~parked[at]].sum():.3g} Ah is in doubt"
        )
    text = (
        f"{records.place(at[possible_ah.argmax()])}: {'; '.join(findings)}. The largest gap follows this row. "
        "Set log.gaps=sleep if no load flows in the gaps, or log.hold=true if the last current goes on. Or name a "
        "counter in log.counter_column, or cut the log with log.start_s or log.end_s."
    )
    return [Caveat(Code.CHARGE_IN_GAPS, "log.gap_s", text)]


def _current_not_logged(records: Records, gaps: np.ndarray) -> Caveat:
    first = int(gaps.argmax())
    before_v, after_v = records.values["voltage"][first : first + 2]
    what = "recharged" if after_v > before_v else "discharged"
    end_s = records.values["time"][first]
    text = (
        f"{records.place(first)}: the cell was {what} in the gap after this row, from {before_v:.3g} to "
        f"{after_v:.3g} V ({gaps.sum()} such gaps), by a charge that the log does not hold. The count is wrong from "
        f"there on; cut the log with log.end_s={end_s:.15g}."
    )
    return Caveat(Code.CURRENT_NOT_LOGGED, "log.path", text)
