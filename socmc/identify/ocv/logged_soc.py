"""The capacity and the OCV on the scale of the SOC that a BMS logged. This serves a field log with no slow test."""

from collections.abc import Sequence

import numpy as np

from socmc.errors import InputError
from socmc.identify.ocv.measured import CurvePoints, MeasuredOcv
from socmc.identify.ocv.table import GRID, tabulate
from socmc.logs import Log
from socmc.logs.signals.soc_changes import ah_per_soc, smoothed_soc

_KNOT_SPACING = 0.05
_TAUS_S = (30.0, 300.0)
"""The voltage's response to the current is fitted beside the OCV, with pairs of these time constants."""
_BEND_WEIGHT = 0.01
"""This keeps the curve straight where few rows reach it, and hardly affects it elsewhere."""
_LEAST_SPAN = 0.2


def ocv_from_logged_soc(logs: Sequence[Log], capacity_ah: float | None) -> MeasuredOcv:
    if np.ptp(np.concatenate([log.soc for log in logs])) < _LEAST_SPAN:  # type: ignore[arg-type]
        raise InputError(
            f"identify.logs: the logged SOC moves by less than {100 * _LEAST_SPAN:.0f} points, which is too little to "
            "show the OCV. Give a longer log, or give identify.ocv or identify.curves."
        )
    capacity_ah = capacity_ah or float(np.median([found for log in logs if (found := ah_per_soc(log))] or [0.0]))
    if capacity_ah <= 0:
        raise InputError("identify.capacity_ah: the logged SOC does not follow the current, so give the capacity.")
    soc = np.concatenate([smoothed_soc(log, capacity_ah) for log in logs])
    voltage_v = np.concatenate([log.voltage_v for log in logs])
    currents_a = np.concatenate(
        [np.column_stack([log.current_a, *(_lagged_a(log, tau) for tau in _TAUS_S)]) for log in logs]
    )
    low, high = np.quantile(soc, [0.001, 0.999]).clip(0, 1)
    knots = np.linspace(low, high, round((high - low) / _KNOT_SPACING) + 1)
    basis = np.column_stack([*(np.interp(soc, knots, row) for row in np.eye(len(knots))), currents_a]) / np.sqrt(
        len(soc)
    )
    bends = _BEND_WEIGHT * np.diff(np.eye(len(knots), basis.shape[1]), 2, axis=0)
    solution = np.linalg.lstsq(np.r_[basis, bends], np.r_[voltage_v / np.sqrt(len(soc)), np.zeros(len(bends))])[0]
    points = CurvePoints(knots, solution[: len(knots)])
    slope_v = np.ptp(points.voltage_v) / (high - low)
    curve = tabulate(np.interp(GRID, *points) + slope_v * (GRID - GRID.clip(low, high)))
    notes = [f"The logged SOC spans {low:.2f} to {high:.2f}; beyond that the OCV is extrapolated."]
    return MeasuredOcv(capacity_ah, curve, None, 0.0, {"at the logged SOC": points}, notes)


def _lagged_a(log: Log, tau_s: float) -> np.ndarray:
    """The current after a first-order lag, at each row."""
    intervals_s = np.diff(log.time_s)
    mean_a = np.divide(
        3600 * np.diff(log.discharged_ah), intervals_s, out=np.zeros(len(intervals_s)), where=intervals_s > 0
    )
    lagged_a = [0.0]
    for decay, current_a in zip(np.exp(-intervals_s / tau_s).tolist(), mean_a.tolist()):
        lagged_a.append(current_a + decay * (lagged_a[-1] - current_a))
    return np.array(lagged_a)
