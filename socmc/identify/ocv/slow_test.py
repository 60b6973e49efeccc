"""The capacity, the OCV and the size of the hysteresis, from a slow discharge and a slow charge.

Each of the two is called a branch.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from socmc.cell.curves import TableOcv
from socmc.errors import InputError
from socmc.identify.ocv.measured import CurvePoints, MeasuredOcv
from socmc.identify.ocv.table import GRID, tabulate
from socmc.logs import Log
from socmc.logs.signals.current import is_resting, stretches

_FASTEST_C_RATE = 0.25
_LEAST_LOST_CHARGE, _MOST_LOST_CHARGE = 0.002, 0.035
"""A smaller loss is within a cycler's accuracy. A larger one means that the charge ended at another SOC than full."""


class _SlowBranch(NamedTuple):
    moved_ah: np.ndarray
    """The charge that has been moved since the branch began, at each row."""
    voltage_v: np.ndarray
    hours: float
    rested_v: float | None
    """The voltage just before the branch began, if the cell was at rest."""

    @property
    def total_ah(self) -> float:
        return float(self.moved_ah[-1])


def ocv_from_slow_test(logs: Sequence[Log], capacity_ah: float | None) -> MeasuredOcv:
    """The OCV is the mean of the two branches. They seldom move the same charge, so each is scaled to its own."""
    discharge, charge = _largest_branch(logs, 1), _largest_branch(logs, -1)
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
    lower_v = _on_grid(1 - discharge.moved_ah / taken_ah, discharge.voltage_v)
    if charge is None or charge.total_ah < 0.3 * taken_ah:
        notes.append("The slow test has no charge, so its discharge curve stands for the OCV.")
        ocv = MeasuredOcv(taken_ah, tabulate(lower_v), None, 0.0, {"slow discharge": CurvePoints(GRID, lower_v)}, notes)
    else:
        ocv = _mean_of_branches(lower_v, taken_ah, charge, notes)
    ocv = _ending_at(ocv._replace(current_a=taken_ah / discharge.hours), discharge.rested_v)
    return ocv if capacity_ah is None else _with_capacity(ocv, capacity_ah)


def _largest_branch(logs: Sequence[Log], sign: int) -> _SlowBranch | None:
    """Return the stretch that moves the most charge in one direction, without its rests. Discharge has the sign 1."""
    branches = []
    for log in logs:
        loaded = np.flatnonzero(~is_resting(log.current_a))
        for start, stop in stretches(sign * log.current_a[loaded] > 0):
            rows = loaded[start:stop]
            before = max(rows[0] - 1, 0)
            moved_ah = sign * (log.net_ah[rows] - log.net_ah[before])
            hours = (log.time_s[rows[-1]] - log.time_s[before]) / 3600
            rested_v = None if before in loaded else float(log.voltage_v[before])
            branches.append(_SlowBranch(np.maximum.accumulate(moved_ah), log.voltage_v[rows], hours, rested_v))
    return max((branch for branch in branches if branch.total_ah > 0), key=lambda each: each.total_ah, default=None)


def _on_grid(soc: np.ndarray, voltage_v: np.ndarray) -> np.ndarray:
    """Return the branch's voltage at each SOC of `GRID`. The rows near each of those are averaged."""
    order = np.argsort(soc, kind="stable")
    soc, voltage_v = soc[order], voltage_v[order]
    bins = np.round(soc * (len(GRID) - 1)).astype(int).clip(0) + 1
    # The first and last rows get bins of their own, so that the ends of the branch are kept as they are.
    bins[0] = 0
    bins[-1] += 1
    counts = np.bincount(bins)
    filled = counts > 0
    mean_soc = np.bincount(bins, soc)[filled] / counts[filled]
    mean_v = np.bincount(bins, voltage_v)[filled] / counts[filled]
    return np.interp(GRID, mean_soc, mean_v)


def _mean_of_branches(lower_v: np.ndarray, taken_ah: float, charge: _SlowBranch, notes: list[str]) -> MeasuredOcv:
    """`lower_v` is the discharge branch on `GRID`, and `taken_ah` is what that branch takes out."""
    given_ah = charge.total_ah
    starts_empty = charge.voltage_v[0] < np.interp(0.2, GRID, lower_v)
    is_complete = starts_empty and charge.voltage_v.max() >= lower_v[-1]
    soc = charge.moved_ah / (given_ah if is_complete else max(given_ah, taken_ah))
    if not starts_empty:
        soc = soc + 1 - soc[-1]
    if abs(given_ah / taken_ah - 1) > 0.02:
        how = "each is scaled to its own" if is_complete else "the charge covers only part of the range"
        notes.append(f"The slow test takes out {taken_ah:.3f} Ah and puts back {given_ah:.3f} Ah; {how}.")
    covered = (soc[0] - 1e-3 <= GRID) & (soc[-1] + 1e-3 >= GRID)
    upper_v = _on_grid(soc, charge.voltage_v)
    half_gap_v = np.interp(GRID, GRID[covered], (upper_v - lower_v)[covered] / 2)
    curve = tabulate(lower_v + half_gap_v)
    middle = covered & (GRID > 0.15) & (GRID < 0.85)
    slopes_v = [curve(z)[1] for z in GRID[middle].tolist()]
    lost_charge = 1 - taken_ah / given_ah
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
