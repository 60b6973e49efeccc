"""The capacity and the OCV, from rest points. A rest point is the voltage at the end of a long rest."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from socmc.errors import InputError
from socmc.identify.ocv.measured import CurvePoints, MeasuredOcv
from socmc.identify.ocv.table import GRID, tabulate
from socmc.logs import Log
from socmc.logs.signals.current import is_resting, stretches

_LONG_REST_S = 570.0
"""This is ten minutes, less what slow logging may cut off."""
_FEWEST_LEVELS = 5
"""Rest points at this many levels of SOC are enough to show the bends of the curve."""
_NEAR_FULL = 0.993
"""The voltages of rested, full cells are within this ratio of each other. That is 30 mV at 4.2 V."""


class LogWithStart(NamedTuple):
    log: Log
    initial_soc: float | None
    """With None, the cell is taken to be full at the log's fullest point."""

    @property
    def known_point(self) -> tuple[float, float]:
        """A net discharge in Ah at which the SOC is known, and that SOC."""
        return (self.log.net_ah.min(), 1.0) if self.initial_soc is None else (0.0, self.initial_soc)


def has_enough_rest_points(log: Log) -> bool:
    discharged_ah = log.net_ah[_rest_rows(log)]
    levels = np.round(20 * discharged_ah / (np.ptp(log.net_ah) or 1))
    return len(np.unique(levels)) >= _FEWEST_LEVELS


def is_stepped_test(log: Log) -> bool:
    """Whether the log is a discharge in steps with long rests. A stepped charge is not."""
    discharged_ah = np.max(log.net_ah - np.minimum.accumulate(log.net_ah))
    return has_enough_rest_points(log) and bool(discharged_ah > np.ptp(log.net_ah) / 2)


def without_partly_charged(logs: Sequence[LogWithStart]) -> list[LogWithStart]:
    """Drop each log that has no initial SOC and never rests as high as another log does. Its cell was never full."""
    highest_v = [log.voltage_v[_rest_rows(log)].max(initial=0.0) for log, _ in logs]
    full_v = _NEAR_FULL * max(highest_v, default=0.0)
    return [each for each, own_v in zip(logs, highest_v) if each.initial_soc is not None or own_v >= full_v]


def ocv_from_rests(logs: Sequence[LogWithStart], capacity_ah: float | None) -> MeasuredOcv:
    """The OCV is a rising curve through the rest points of all the logs."""
    from scipy.interpolate import PchipInterpolator  # Slow to import.
    from scipy.optimize import isotonic_regression

    if not any(has_enough_rest_points(log) for log, _ in logs):
        raise InputError(
            f"identify.ocv is not set, and no log with a known starting SOC rests for ten minutes at {_FEWEST_LEVELS} "
            "levels of SOC. Give a slow discharge and charge test, as in identify.ocv=c20.csv; or a table of the "
            "OCV there; or a datasheet's identify.curves. For a field log, name its SOC in log.soc_column."
        )
    notes = []
    if capacity_ah is None:
        capacity_ah = max(map(_capacity_if_emptied, logs))
        notes.append(
            "The capacity is the deepest discharge in the logs. If that is not to empty, set identify.capacity_ah."
        )
        if capacity_ah <= 0:
            raise InputError("identify.capacity_ah: no log discharges the cell, so give its capacity.")
    by_log = [rest_points(each, capacity_ah) for each in logs]
    points = CurvePoints(*map(np.concatenate, zip(*by_log)))

    # Average the points at each level of SOC, which is 2 points wide.
    levels = np.unique(np.round(points.soc * 50), return_inverse=True)[1]
    level_soc = np.bincount(levels, points.soc) / np.bincount(levels)
    level_v = np.bincount(levels, points.voltage_v) / np.bincount(levels)
    smooth = PchipInterpolator(level_soc, isotonic_regression(level_v).x)
    low, high = level_soc[0], level_soc[-1]
    if low > 0.1 or high < 0.9:
        notes.append(f"The rest points span only SOC {low:.2f} to {high:.2f}; beyond them the OCV is extrapolated.")
    inside = np.clip(GRID, low, high)
    curve = tabulate(smooth(inside) + smooth(inside, 1) * (GRID - inside))
    return MeasuredOcv(capacity_ah, curve, None, 0.0, {"rest points": points}, notes, lowest_soc=float(low))


def _rest_rows(log: Log) -> list[int]:
    """Return the index of the last row of each long rest. A rest at the start of the log counts however short it is."""
    resting = is_resting(log.current_a)
    gaps_with_load = log.gaps[abs(np.diff(log.net_ah)[log.gaps]) > 1e-3 * np.ptp(log.net_ah)]
    resting[gaps_with_load + 1] = False
    return [
        stop - 1
        for start, stop in stretches(resting)
        if start == 0 or log.time_s[stop - 1] - log.time_s[start] >= _LONG_REST_S
    ]


def rest_points(each: LogWithStart, capacity_ah: float) -> CurvePoints:
    rows = _rest_rows(each.log)
    known_ah, known_soc = each.known_point
    return CurvePoints(known_soc - (each.log.net_ah[rows] - known_ah) / capacity_ah, each.log.voltage_v[rows])


def _capacity_if_emptied(each: LogWithStart) -> float:
    """Return the capacity with which the log's deepest discharge would end at empty."""
    known_ah, known_soc = each.known_point
    return float((each.log.net_ah.max() - known_ah) / max(known_soc, 0.5))
