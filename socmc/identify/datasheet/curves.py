"""A datasheet's discharge curves, in ampere-hours from full and with their currents in amperes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from socmc.cell.model import ROOM_TEMPERATURE_C
from socmc.errors import InputError
from socmc.identify.datasheet.points import TableCurve, read_curves
from socmc.identify.settings import AXIS_UNITS, DischargeCurve

_SHARES = {"percent": 0.01, "fraction": 1.0}
_AH = {"Ah": 1.0, "mAh": 1e-3}
_HOURS = {"s": 1 / 3600, "min": 1 / 60, "h": 1.0}
_FEWEST_POINTS, _MOST_POINTS = 5, 80
_LIKELY_SHARES = (0.3, 1.25)
"""A curve ends between these shares of the capacity."""
_POSSIBLE_C_RATES = (0.002, 100.0)
_LEAST_MAH = 200.0
"""An axis without a unit that ends above this is in mAh, unless the current says otherwise."""


class Discharge(NamedTuple):
    """One steady discharge from full. Its points are in the order of their charge."""

    key: str
    name: str
    discharged_ah: np.ndarray
    voltage_v: np.ndarray
    current_a: float
    temperature_c: float

    @property
    def total_ah(self) -> float:
        return float(self.discharged_ah[-1])


def read_discharges(entries: Sequence[DischargeCurve], capacity_ah: float | None) -> list[Discharge]:
    """A C-rate counts in `capacity_ah`, or else in the largest charge of any curve."""
    keys = [f"identify.curves[{place}]" for place in range(len(entries))]
    curves = [_only_curve(key, entry) for key, entry in zip(keys, entries)]
    units = [_unit_of(key, entry, curve, capacity_ah) for key, entry, curve in zip(keys, entries, curves)]
    in_ah = [np.ptp(np.r_[0, curve.axis]) * _AH[unit] for curve, unit in zip(curves, units) if unit in _AH]
    for entry, curve, unit in zip(entries, curves, units):
        in_ah += [curve.axis.max() * _HOURS[unit] * entry.current_a] if unit in _HOURS and entry.current_a else []
    if capacity_ah is None and not in_ah:
        raise InputError(
            "identify.capacity_ah is not set, and no curve is over Ah or mAh. Give it, as in identify.capacity_ah=2.5."
        )
    rated_ah = capacity_ah or max(in_ah)
    return [_discharge(*each, rated_ah) for each in zip(keys, entries, curves, units)]


def _only_curve(key: str, entry: DischargeCurve) -> TableCurve:
    try:
        curves = read_curves(entry.source)
    except InputError as error:
        raise InputError(f"{key}: {error}") from None
    if len(curves) != 1:
        raise InputError(
            f"{key}: {entry.source.name} has {len(curves)} curves. Give an entry for each, with its column, as in "
            "{path:FILE,voltage_column:2,c_rate:1}."
        )
    if len(curves[0].axis) < _FEWEST_POINTS:
        raise InputError(f"{key}: {entry.source.name} has only {len(curves[0].axis)} points. Give 20 or more.")
    return curves[0]


def _unit_of(key: str, entry: DischargeCurve, curve: TableCurve, capacity_ah: float | None) -> str:
    """The unit of the curve's axis. If neither the entry nor the header states it, its largest value must show it."""
    if unit := entry.unit or curve.axis_unit:
        return unit
    end = abs(curve.axis).max()
    if curve.is_over_soc:
        return "percent" if end > 1.5 else "fraction"
    low, high = _LIKELY_SHARES
    if capacity_ah:
        shares = {unit: end * scale / capacity_ah for unit, scale in _AH.items()}
        shares |= {unit: end * scale for unit, scale in _SHARES.items()}
        possible = {unit: share for unit, share in shares.items() if low < share < high}
        if possible and np.ptp(list(possible.values())) < 0.01:
            return next(iter(possible))
    elif not any(0.8 < end * scale < 1.1 for scale in _SHARES.values()):
        is_large = end > _LEAST_MAH and (entry.current_a is None or entry.current_a < end / 100)
        return "mAh" if is_large else "Ah"
    raise InputError(
        f"{key}: the axis of {entry.source.name} ends at {end:g}, and its unit is not stated. Give it, as in "
        f"{{path:FILE,unit:Ah}}, from: {', '.join(AXIS_UNITS)}."
    )


def _discharge(key: str, entry: DischargeCurve, curve: TableCurve, unit: str, rated_ah: float) -> Discharge:
    current_a = entry.current_a or (entry.c_rate or 0.0) * rated_ah
    if not _POSSIBLE_C_RATES[0] < current_a / rated_ah < _POSSIBLE_C_RATES[1]:
        raise InputError(
            f"{key}: {current_a:g} A is {current_a / rated_ah:.3g} C for a cell of {rated_ah:.4g} Ah. Give current_a "
            "in "
            "amperes, and check the unit of the curve's axis, as in {path:FILE,unit:mAh}."
        )
    if unit in _SHARES:
        discharged_ah = rated_ah * (1 - curve.axis * _SHARES[unit] if curve.rises else curve.axis * _SHARES[unit])
    else:
        discharged_ah = curve.axis * (_AH[unit] if unit in _AH else _HOURS[unit] * current_a)
        if curve.rises and curve.axis.max() <= 0:  # A cycler may count the discharge as negative.
            discharged_ah = -discharged_ah
        elif curve.rises:
            raise InputError(f"{key}: the voltage of {entry.source.name} rises with its charge. Give discharges only.")
    order = np.lexsort((-curve.voltage_v, discharged_ah))
    kept = order[_spread_evenly(discharged_ah[order], curve.voltage_v[order])]
    temperature_c = next(
        each for each in (entry.temperature_c, curve.temperature_c, ROOM_TEMPERATURE_C) if each is not None
    )
    name = (
        entry.source.name
        if entry.source.voltage_column is None
        else f"{entry.source.name}: {entry.source.voltage_column}"
    )
    return Discharge(
        key, name, discharged_ah[kept].clip(0), curve.voltage_v[kept], float(current_a), float(temperature_c)
    )


def _spread_evenly(discharged_ah: np.ndarray, voltage_v: np.ndarray) -> np.ndarray:
    """The indices of at most `_MOST_POINTS` points, evenly spaced along the curve as it is drawn."""
    if len(voltage_v) <= _MOST_POINTS:
        return np.arange(len(voltage_v))
    length = discharged_ah / np.ptp(discharged_ah) - np.minimum.accumulate(voltage_v) / np.ptp(voltage_v) / 2
    return np.unique(
        np.searchsorted(length, np.linspace(length[0], length[-1], _MOST_POINTS)).clip(max=len(length) - 1)
    )
