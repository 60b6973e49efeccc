"""The capacity, the OCV and the size of the hysteresis, from a slow discharge and a slow charge."""

from collections.abc import Sequence

import numpy as np

from socmc.cell.curves import TableOcv
from socmc.errors import InputError
from socmc.identify.ocv.branches import SlowBranch, largest_branch, ocv_above_discharge_v, on_grid
from socmc.identify.ocv.measured import CurvePoints, MeasuredOcv
from socmc.identify.ocv.table import GRID, tabulate
from socmc.logs import Log

_FASTEST_C_RATE = 0.25
_LEAST_LOST_CHARGE, _MOST_LOST_CHARGE = 0.002, 0.035
"""A smaller loss is within a cycler's accuracy. A larger one means that the charge ended at another SOC than full."""
_OVERSHOOT_SHARE = 0.01
"""An OCV that ends this share above the full cell's voltage makes a full log seem not to be full."""
_MIDDLE = (GRID > 0.3) & (GRID < 0.6)
"""In this range of SOC a cell is neither near empty nor gassing."""


def ocv_from_slow_test(logs: Sequence[Log], capacity_ah: float | None) -> MeasuredOcv:
    """The OCV is the mean of the two branches. They seldom move the same charge, so each is scaled to its own."""
    discharge, charge = largest_branch(logs, 1), largest_branch(logs, -1)
    if (
        discharge is None
        or (charge and discharge.total_ah < 0.6 * charge.total_ah)
        or discharge.voltage_v[0] <= discharge.voltage_v[-1]
    ):
        raise InputError("identify.ocv holds no discharge from full to empty. Add the file that does.")
    taken_ah = discharge.total_ah
    if taken_ah < 0.6 * max(np.ptp(log.net_ah) for log in logs):
        raise InputError(
            "identify.ocv is not a slow test: charging keeps interrupting its discharge. Give a steady one."
        )
    notes = []
    if discharge.hours < 1 / _FASTEST_C_RATE:
        notes.append(
            f"The discharge in identify.ocv takes only {discharge.hours:.2g} h, so its curve is far from the OCV."
        )
    lower_v = on_grid(1 - discharge.moved_ah / taken_ah, discharge.voltage_v)
    if charge is None or charge.total_ah < 0.3 * taken_ah:
        notes.append("The slow test has no charge, so its discharge curve stands for the OCV.")
        ocv = MeasuredOcv(taken_ah, tabulate(lower_v), None, 0.0, {"slow discharge": CurvePoints(GRID, lower_v)}, notes)
    else:
        ocv = _mean_of_branches(lower_v, discharge, charge, notes)
    ocv = _ending_at(ocv._replace(current_a=taken_ah / discharge.hours), discharge.rested_v)
    return ocv if capacity_ah is None else _with_capacity(ocv, capacity_ah)


def _mean_of_branches(lower_v: np.ndarray, discharge: SlowBranch, charge: SlowBranch, notes: list[str]) -> MeasuredOcv:
    """`lower_v` is the discharge branch on `GRID`."""
    taken_ah, given_ah = discharge.total_ah, charge.total_ah
    lost_charge = 1 - taken_ah / given_ah
    starts_empty = charge.voltage_v[0] < np.interp(0.2, GRID, lower_v)
    is_complete = starts_empty and charge.voltage_v.max() >= lower_v[-1]
    overshoots = _overshoots(lower_v, discharge, charge)
    if not is_complete:
        scale_ah, how = max(given_ah, taken_ah), "the charge covers only part of the range"
    elif lost_charge > _MOST_LOST_CHARGE and (overshoots or charge.before_hold_ah < taken_ah / (1 - _MOST_LOST_CHARGE)):
        scale_ah, how = taken_ah, "the excess is taken as lost at the end of the charge"
    else:
        scale_ah, how = given_ah, "each is scaled to its own"
    soc = charge.moved_ah / scale_ah
    if not starts_empty:
        soc = soc + 1 - soc[-1]
    if abs(given_ah / taken_ah - 1) > 0.02:
        notes.append(f"The slow test takes out {taken_ah:.3f} Ah and puts back {given_ah:.3f} Ah; {how}.")
    covered = (soc[0] - 1e-3 <= GRID) & (soc[-1] + 1e-3 >= GRID)
    upper_v = on_grid(soc, charge.voltage_v)
    half_gap_v = np.interp(GRID, GRID[covered], ocv_above_discharge_v(lower_v, charge, soc)[covered])
    if overshoots:
        half_gap_v = _without_rise_near_full(half_gap_v)
        notes.append(
            f"The slow charge ends at {charge.voltage_v.max():.4g} V, far above the full cell, as when a cell gasses. "
            "Near full, the OCV follows the slow discharge."
        )
    curve = tabulate(lower_v + half_gap_v)
    middle = covered & (GRID > 0.15) & (GRID < 0.85)
    slopes_v = [curve(z)[1] for z in GRID[middle].tolist()]
    return MeasuredOcv(
        capacity_ah=taken_ah,
        curve=curve,
        half_gap=CurvePoints(GRID, half_gap_v),
        gap_soc_error=float(np.median(half_gap_v[middle] / slopes_v)),
        points={
            "slow discharge": CurvePoints(GRID, lower_v),
            "slow charge": CurvePoints(GRID[covered], upper_v[covered]),
        },
        notes=notes,
        lost_charge=lost_charge if is_complete and _LEAST_LOST_CHARGE < lost_charge < _MOST_LOST_CHARGE else 0.0,
    )


def _overshoots(lower_v: np.ndarray, discharge: SlowBranch, charge: SlowBranch) -> bool:
    """Whether the charge rises so far that the mean of the branches would end above the full cell's voltage."""
    upper_v = on_grid(charge.moved_ah / max(charge.total_ah, discharge.total_ah), charge.voltage_v)
    usual_half_gap_v = np.median((upper_v - lower_v)[_MIDDLE]) / 2
    full_v = max(discharge.rested_v or 0.0, lower_v[-1] + usual_half_gap_v)
    return bool((lower_v[-1] + charge.voltage_v.max()) / 2 > (1 + _OVERSHOOT_SHARE) * full_v)


def _without_rise_near_full(half_gap_v: np.ndarray) -> np.ndarray:
    """Above the middle of the range, keep the half gap to what it is in the middle."""
    is_above = GRID[_MIDDLE].mean() < GRID
    return np.where(is_above, np.minimum(half_gap_v, np.median(half_gap_v[_MIDDLE])), half_gap_v)


def _ending_at(ocv: MeasuredOcv, full_v: float | None) -> MeasuredOcv:
    """End the curve at the voltage of the rested, full cell, unless that would flatten its last segment."""
    *lower_v, top_v = ocv.curve.voltage_v
    if full_v is None or full_v < (lower_v[-1] + top_v) / 2:
        return ocv
    return ocv._replace(curve=TableOcv(ocv.curve.soc, (*lower_v, round(full_v, 5))), ends_at_rested_voltage=True)


def _with_capacity(ocv: MeasuredOcv, capacity_ah: float) -> MeasuredOcv:
    """Count SOC in another capacity. The voltage at each number of ampere-hours from full stays the same."""
    ratio = ocv.capacity_ah / capacity_ah

    def rescaled(points: CurvePoints) -> CurvePoints:
        return points._replace(soc=1 - (1 - points.soc) * ratio)

    soc, voltage_v = rescaled(CurvePoints(np.array(ocv.curve.soc), np.array(ocv.curve.voltage_v)))
    knots = np.unique(soc.clip(0).round(4))
    curve = TableOcv(tuple(knots.tolist()), tuple(np.interp(knots, soc, voltage_v).round(5).tolist()))
    if abs(ratio - 1) > 0.01:
        ocv.notes.append(
            f"identify.capacity_ah is {capacity_ah:g}, and the slow test takes out {ocv.capacity_ah:.4g} Ah. SOC is "
            f"counted from full in the former, so the cell is empty at SOC {soc[0]:.3f}."
        )
    return ocv._replace(
        capacity_ah=capacity_ah,
        curve=curve,
        half_gap=None if ocv.half_gap is None else rescaled(ocv.half_gap),
        points={kind: rescaled(points) for kind, points in ocv.points.items()},
    )
