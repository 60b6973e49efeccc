"""The OCV's change with temperature, from slow tests at several temperatures.

A cold discharge reaches the cut-off early, so every test is counted from full in the capacity of the main one. It is
also more polarised, and that cancels in the mean of its discharge and its charge.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from socmc.cell.curves import Table
from socmc.cell.series_count import cells_in_series
from socmc.cell.spec import Cell
from socmc.identify.ocv.branches import largest_branch, ocv_above_discharge_v, on_grid
from socmc.identify.ocv.measured import CurvePoints, MeasuredOcv
from socmc.identify.ocv.rest_points import LogWithStart, is_stepped_test, rest_points
from socmc.identify.ocv.table import GRID, rising_table
from socmc.logs import Log

_KNOTS = np.linspace(0.1, 0.9, 5).round(1)
"""They are far apart, so that the shift does not follow the small errors in each test's count of charge."""
_END_SOC = 0.05
"""Within this SOC of its two ends, a branch shows the settling of its polarisation more than the OCV."""
_WIDEST_GAP = 2.0
"""Where the gap between the branches is this many times its median, the two polarisations differ, and do not cancel."""
_LEAST_SOC_SPAN = 0.2
"""This is the distance between two knots."""
_BEND_WEIGHT = 0.02
"""This keeps the shift straight at a knot that few points reach, and hardly affects the others."""
_MOST_V_PER_K = 1e-3
"""No cell's OCV changes this much with temperature, on average over its SOC."""


class OcvTest(NamedTuple):
    """The logs of a slow test at one temperature."""

    name: str
    temperature_c: float
    logs: list[Log]


def with_temperature_shift(ocv: MeasuredOcv, main: OcvTest, others: Sequence[OcvTest]) -> MeasuredOcv:
    """`ocv` came from the `main` test. A note says what became of each of the others."""
    main_points = _counted_ocv(main, ocv)
    rows_v = {main.temperature_c: np.zeros(len(_KNOTS))}
    notes = []
    for test in others:
        subject = f"The slow test at {test.temperature_c:.0f} °C ({test.name})"
        points = _counted_ocv(test, ocv)
        if main_points is None or points is None:
            notes.append(
                f"{subject} is not used. Without a slow discharge and a slow charge at "
                f"{(test if points is None else main).temperature_c:.0f} °C, the polarisation hides the OCV's change "
                "with temperature. Add the missing one to identify.ocv."
            )
            continue
        shift_v = _at_knots(points.soc, points.voltage_v - _curve_through(main_points, ocv, points.soc))
        most_v = _MOST_V_PER_K * cells_in_series(ocv.curve) * abs(test.temperature_c - main.temperature_c)
        if abs(shift_v).mean() > most_v:
            notes.append(
                f"{subject} is not used. It is {1e3 * abs(shift_v).mean():.0f} mV from that at "
                f"{main.temperature_c:.0f} °C, which is more than temperature can explain. Check that it is of the "
                "same cell, and that its discharge starts full."
            )
            continue
        rows_v[test.temperature_c] = shift_v
        notes.append(
            f"{subject} moves the OCV by {1e3 * shift_v.min():+.0f} to {1e3 * shift_v.max():+.0f} mV. It does not "
            "give the resistances at that temperature; only a log in identify.logs does."
        )
    degrees = sorted(rows_v)
    shift = Table(tuple(tuple(rows_v[each].tolist()) for each in degrees), tuple(_KNOTS.tolist()), tuple(degrees))
    return ocv._replace(shift_v=shift if len(degrees) > 1 else None, notes=ocv.notes + notes)


def shift_at(shift_v: Table, soc: np.ndarray, temperature_c: np.ndarray) -> np.ndarray:
    """Return the table's value at each pair of an SOC and a temperature."""
    shares = [np.interp(temperature_c, shift_v.temperature_c, row) for row in np.eye(len(shift_v.temperature_c))]
    return np.sum([share * np.interp(soc, shift_v.soc, row) for share, row in zip(shares, shift_v.values)], axis=0)


def with_added_shift(cell: Cell, shift_v: Table) -> Cell:
    """Add the slow tests' shift to any that was fitted. It goes on the OCV's knots, and must leave the OCV rising."""
    shifts = [shift_v, cell.ocv_shift_v] if cell.ocv_shift_v else [shift_v]
    soc, ocv_v = map(np.array, vars(cell.ocv).values())
    degrees = sorted({knot for shift in shifts for knot in shift.temperature_c})
    rows = []
    for knot in degrees:
        shifted_v = ocv_v + sum(shift_at(shift, soc, np.full(len(soc), knot)) for shift in shifts)
        rows.append(tuple((rising_table(soc, shifted_v).voltage_v - ocv_v).round(5).tolist()))
    return replace(cell, ocv_shift_v=Table(tuple(rows), tuple(soc.tolist()), tuple(degrees)))


def _counted_ocv(test: OcvTest, ocv: MeasuredOcv) -> CurvePoints | None:
    """Return the test's OCV over the SOC that is counted from full, or None if the test does not show it."""
    if stepped := [log for log in test.logs if is_stepped_test(log)]:
        by_log = [rest_points(LogWithStart(log, None), ocv.capacity_ah) for log in stepped]
        soc, voltage_v = map(np.concatenate, zip(*by_log))
        return CurvePoints(soc[soc > _END_SOC], voltage_v[soc > _END_SOC])
    discharge, charge = largest_branch(test.logs, 1), largest_branch(test.logs, -1)
    if discharge is None or charge is None:
        return None
    discharge_soc = 1 - discharge.moved_ah / ocv.capacity_ah
    # The charge starts where the discharge ended, and cannot go beyond full.
    kept_share = min(1 - ocv.lost_charge, discharge.total_ah / charge.before_hold_ah)
    charge_soc = discharge_soc[-1] + kept_share * charge.moved_ah / ocv.capacity_ah
    inside = (charge_soc[0] + _END_SOC < GRID) & (min(charge_soc[-1], 1) - _END_SOC > GRID)
    if np.diff(GRID)[0] * inside.sum() < _LEAST_SOC_SPAN:
        return None
    lower_v = on_grid(discharge_soc, discharge.voltage_v)
    half_gap_v = ocv_above_discharge_v(lower_v, charge, charge_soc)
    inside &= abs(half_gap_v) <= _WIDEST_GAP * np.median(abs(half_gap_v[inside]))
    return CurvePoints(GRID[inside], (lower_v + half_gap_v)[inside])


def _curve_through(points: CurvePoints, ocv: MeasuredOcv, soc: np.ndarray) -> np.ndarray:
    """Return the voltage at each SOC, on the curve that has the shape of `ocv` and goes through `points`."""
    order = points.soc.argsort()
    departure_v = points.voltage_v - np.interp(points.soc, ocv.curve.soc, ocv.curve.voltage_v)
    return np.interp(soc, ocv.curve.soc, ocv.curve.voltage_v) + np.interp(soc, points.soc[order], departure_v[order])


def _at_knots(soc: np.ndarray, shift_v: np.ndarray) -> np.ndarray:
    """Fit straight lines between the knots. Beyond the points, the shift holds its value."""
    identity = np.eye(len(_KNOTS))
    basis = np.array([np.interp(soc, _KNOTS, row) for row in identity]).T / np.sqrt(len(soc))
    bends = _BEND_WEIGHT * np.diff(identity, 2, axis=0)
    knots_v = np.linalg.lstsq(np.r_[basis, bends], np.r_[shift_v / np.sqrt(len(soc)), np.zeros(len(bends))])[0]
    return np.interp(_KNOTS.clip(soc.min(), soc.max()), _KNOTS, knots_v)
