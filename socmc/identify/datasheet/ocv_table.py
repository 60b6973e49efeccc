"""The OCV from a table of it over SOC, with or without two branches and several temperatures."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from socmc.cell.curves import Table
from socmc.cell.model import ROOM_TEMPERATURE_C
from socmc.errors import InputError
from socmc.identify.datasheet.points import TableCurve, read_curves
from socmc.identify.ocv.measured import CurvePoints, MeasuredOcv
from socmc.identify.ocv.table import GRID, rising_table, tabulate
from socmc.logs.columns.long_form import count_found
from socmc.logs.columns.roles import ranked
from socmc.logs.formats.registry import open_file
from socmc.logs.source import LogSource

_LARGEST_FRACTION, _LARGEST_PERCENT = 1.5, 125.0
_MOST_FALL_SHARE = 0.003
"""Noise may make a table fall by this share of its voltage, which is 11 mV for a cell. More is a mistake in it."""
_MOST_KNOTS_KEPT = 28
"""A table with no more points than a fitted OCV has is kept as it is."""
_LEAST_SPAN = 0.9
_AH = {"Ah": 1.0, "mAh": 1e-3}


class _Branch(NamedTuple):
    points: CurvePoints
    temperature_c: float
    is_charge: bool | None


def is_ocv_table(source: LogSource) -> bool:
    """A slow test has a time or a current, or is given with their columns. A table has neither."""
    given = (source.time_column, source.current_column, source.period_s)
    if any(each is not None for each in given) or len(source.files) > 1:
        return False
    tables = open_file(source.files[0], source).tables.values()
    return not any(
        count_found(table.headers, source) >= 3 or ranked(table.headers, "current") and ranked(table.headers, "time")
        for table in tables
    )


def ocv_from_tables(sources: Sequence[LogSource], capacity_ah: float | None) -> MeasuredOcv:
    """The table that is nearest to room temperature gives the OCV. The others give its change with temperature."""
    curves = [curve for source in sources for curve in read_curves(source)]
    in_ah = [abs(curve.axis).max() * _AH[unit] for curve in curves if (unit := curve.axis_unit) in _AH]
    if capacity_ah is None and not in_ah:
        raise InputError(
            f"identify.capacity_ah is not set, and {curves[0].where} is a table of the OCV, which does not show the "
            "capacity. Give it, as in identify.capacity_ah=2.5."
        )
    capacity_ah = capacity_ah or max(in_ah)
    notes: list[str] = []
    branches = [branch for curve in curves for branch in _branches_of(curve, capacity_ah, notes)]
    degrees = sorted({branch.temperature_c for branch in branches}, key=lambda each: abs(each - ROOM_TEMPERATURE_C))
    main, *others = (
        _at_one_temperature(
            [branch for branch in branches if branch.temperature_c == each], capacity_ah, curves[0].where
        )
        for each in degrees
    )
    low, high = min(each.soc[0] for each in main.points.values()), max(each.soc[-1] for each in main.points.values())
    if high - low < _LEAST_SPAN:
        notes.append(f"The table spans only SOC {low:.2f} to {high:.2f}; beyond that the OCV is extrapolated.")
    return main._replace(notes=notes, shift_v=_shift(main, others), lowest_soc=max(float(low), 0.0))


def _branches_of(curve: TableCurve, capacity_ah: float, notes: list[str]) -> Iterator[_Branch]:
    """A curve that goes down and up again, or the reverse, is a discharge and a charge."""
    soc = _soc_of(curve, capacity_ah)
    turn = max((int(soc.argmin()), int(soc.argmax())), key=lambda at: min(at, len(soc) - 1 - at))
    before, after = np.diff(soc[: turn + 1]), np.diff(soc[turn:])
    is_loop = min(len(before), len(after)) >= 2 and all(
        (each >= 0).all() or (each <= 0).all() for each in (before, after)
    )
    parts: list[tuple[slice, bool | None]] = [(slice(None), curve.is_charge)]
    if is_loop:
        parts = [
            (slice(turn + 1), bool(before.sum() > 0)),
            (slice(turn + (after[0] == 0), None), bool(after.sum() > 0)),
        ]
    temperature_c = ROOM_TEMPERATURE_C if curve.temperature_c is None else curve.temperature_c
    for rows, is_charge in parts:
        knots, place = np.unique(soc[rows].round(6), return_inverse=True)
        voltage_v = np.bincount(place, curve.voltage_v[rows]) / np.bincount(place)
        _check_rises(curve.where, knots, voltage_v, notes)
        yield _Branch(CurvePoints(knots, voltage_v), temperature_c, is_charge)


def _soc_of(curve: TableCurve, capacity_ah: float) -> np.ndarray:
    unit, axis = curve.axis_unit, abs(curve.axis) if curve.axis.max() <= 0 else curve.axis
    if unit in _AH:
        share = axis * _AH[unit] / capacity_ah
        return share + 1 - share.max() if curve.rises else 1 - share
    if axis.max() > _LARGEST_PERCENT or not (curve.is_over_soc or unit or _ends_near_full(axis)):
        raise InputError(
            f"{curve.where}: its axis runs from {axis.min():g} to {axis.max():g}, which is no SOC. Give that column "
            "a header with its unit, such as 'SOC (%)' or 'Capacity (mAh)'."
        )
    share = axis / 100 if axis.max() > _LARGEST_FRACTION else axis
    return share if curve.rises else 1 - share


def _ends_near_full(axis: np.ndarray) -> bool:
    return any(0.85 < axis.max() / full <= 1.1 for full in (1, 100))


def _check_rises(where: str, soc: np.ndarray, voltage_v: np.ndarray, notes: list[str]) -> None:
    falls_v = np.maximum.accumulate(voltage_v) - voltage_v
    at = int(falls_v.argmax())
    if falls_v[at] > _MOST_FALL_SHARE * voltage_v[at]:
        raise InputError(
            f"{where}: the OCV at SOC {soc[at]:.3g}, {voltage_v[at]:.4g} V, is {1e3 * falls_v[at]:.0f} mV below that "
            "at a lower SOC. An OCV rises with SOC, so check that point and the one before it."
        )
    if falls_v[at] > 0:
        notes.append(
            f"{where}: the OCV falls by {1e3 * falls_v[at]:.2g} mV near SOC {soc[at]:.2f}, and was made to rise."
        )


def _at_one_temperature(branches: list[_Branch], capacity_ah: float, where: str) -> MeasuredOcv:
    """The OCV is the mean of a charge branch and a discharge branch.

    A third curve beside those is taken as the mean.
    """
    degrees = branches[0].temperature_c
    labelled = [each for each in branches if each.is_charge is not None]
    if len(branches) == 3 and len(labelled) == 2:
        branches = labelled
    if len(branches) > 2 or (len(labelled) == len(branches) == 2 and labelled[0].is_charge == labelled[1].is_charge):
        raise InputError(
            f"{where}: it has {len(branches)} curves, and their headers do not tell them apart. Name each by its "
            "branch "
            "or its temperature, as in 'OCV charge 25°C'. Or choose one, as in {path:FILE,voltage_column:2}."
        )
    lower, upper = (sorted(branches, key=lambda each: _on(GRID, each.points).mean())[at].points for at in (0, -1))
    knots = np.unique(np.r_[0, lower.soc, upper.soc, 1].clip(0, 1).round(4))
    if len(knots) <= _MOST_KNOTS_KEPT:
        curve = rising_table(knots, (_on(knots, lower) + _on(knots, upper)) / 2)
    else:
        curve = tabulate((_on(GRID, lower) + _on(GRID, upper)) / 2)
    if len(branches) == 1:
        return MeasuredOcv(capacity_ah, curve, None, 0.0, {"table": lower}, [], temperature_c=degrees)
    half_gap_v = np.maximum(_on(GRID, upper) - _on(GRID, lower), 0) / 2
    middle = (GRID > 0.15) & (GRID < 0.85)
    gap_soc_error = float(np.median(half_gap_v[middle] / [curve(z)[1] for z in GRID[middle].tolist()]))
    points = {"table, discharge": lower, "table, charge": upper}
    return MeasuredOcv(
        capacity_ah, curve, CurvePoints(GRID, half_gap_v), gap_soc_error, points, [], temperature_c=degrees
    )


def _on(soc: np.ndarray, points: CurvePoints) -> np.ndarray:
    """Interpolate between the points, and continue the end segments."""
    slopes_v = np.diff(points.voltage_v) / np.diff(points.soc)
    beyond = soc - soc.clip(points.soc[0], points.soc[-1])
    return np.interp(soc, *points) + beyond * np.where(beyond < 0, slopes_v[0], slopes_v[-1])


def _shift(main: MeasuredOcv, others: list[MeasuredOcv]) -> Table | None:
    if not others:
        return None
    soc = np.array(main.curve.soc)
    tables = sorted([main, *others], key=lambda each: each.temperature_c)
    rows = (tuple(float(each.curve(z)[0] - main.curve(z)[0]) for z in soc.tolist()) for each in tables)
    return Table(tuple(rows), tuple(soc.tolist()), tuple(each.temperature_c for each in tables))
