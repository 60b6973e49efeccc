"""The cell that a datasheet gives, with all that it leaves open sized into its uncertainty."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from socmc.cell.model import ROOM_TEMPERATURE_C
from socmc.cell.spec import FITTED_TO, Cell
from socmc.cell.uncertainty import Coverage, CoveredRegion, ModelError
from socmc.errors import InputError
from socmc.identify.datasheet.chemistry import Chemistry, chemistry_of
from socmc.identify.datasheet.curve_fit import CurveFit, CurveProblem
from socmc.identify.datasheet.curves import Discharge, read_discharges
from socmc.identify.model.charging import with_rising_charge_branch
from socmc.identify.ocv.measured import CurvePoints, MeasuredOcv
from socmc.identify.ocv.temperature_shift import with_added_shift
from socmc.identify.settings import Identification

_SHARE_STD, _TAU_STD = 0.25, 0.5
"""The deviations of the logarithms of each resistance's share, and of each time constant."""
_HYSTERESIS_STD = 0.35
_LEAST_OHM_STD = 0.1
"""The cell of a datasheet is a typical one, and warms under its load. So its resistance is never known better."""
_LEFT_AT_ONE_C = 0.02
"""A discharge at 1 C leaves about this share of the capacity in the cell. A slower one leaves less, in proportion."""
_POSSIBLE_SHARES, _LEAST_USUAL_SHARE = (0.4, 1.6), 0.9
"""The longest curve must end between the first two shares of the capacity. It usually passes the third."""
_LARGEST_CELL_AH = 1500.0
_AROUND_C = 5.0
_POORLY_KNOWN = 0.3
"""A resistance whose logarithm has a larger deviation than this counts as assumed."""
_USUAL_CELL_SHARE = 0.08
"""A voltage that is further than this share from a whole number of cells is of another chemistry."""


class DatasheetCell(NamedTuple):
    cell: Cell
    chemistry: Chemistry
    discharges: list[Discharge]
    ocv: MeasuredOcv
    """The cell's OCV, with the points that it came from."""


def cell_from_datasheet(settings: Identification, table: MeasuredOcv | None) -> DatasheetCell:
    """`table` is the OCV of `identify.ocv`, if that is set."""
    discharges = read_discharges(settings.curves, table.capacity_ah if table else settings.capacity_ah)
    capacity_ah = table.capacity_ah if table else settings.capacity_ah or _capacity_ah(discharges)
    notes = list(_doubts_on_capacity(capacity_ah, discharges))
    low_v, middle_v, high_v = _lightly_loaded_v(np.array([0.3, 0.5, 0.8]), discharges, table)
    chemistry = chemistry_of(settings.chemistry, low_v, high_v)
    series = max(round(middle_v / chemistry.cell_v), 1)
    fit = CurveProblem(discharges, chemistry, series, capacity_ah, table).solve()
    cell = with_added_shift(fit.cell, table.shift_v) if table and table.shift_v else fit.cell
    names = [each.name for each in discharges] or [source.name for source in settings.ocv]
    spreads, correlation = _uncertainty(fit, series)
    at_rest_v = math.hypot(chemistry.model_error.rms_v * series, fit.ocv_std_v)
    cell = replace(
        with_rising_charge_branch(cell),
        name=str(settings.name),
        source=str(settings.source or FITTED_TO + ", ".join(dict.fromkeys(names))),
        cutoff_v=round(float(min(each.voltage_v.min() for each in discharges)), 2) if discharges else None,
        measured_at_c=None if discharges or not table else table.temperature_c,
        assumed=tuple(_assumptions(fit, chemistry, table)),
        coverage=_coverage(discharges, capacity_ah) if discharges else None,
        uncertainty=tuple(spreads.items()),
        correlation=tuple(map(tuple, correlation.tolist())),
        model_error=ModelError(float(f"{at_rest_v:.3g}"), chemistry.model_error.time_s),
        load_error=chemistry.load_error,
    )
    ocv = table or _ocv_of(fit, discharges)
    ocv.notes.extend(notes)
    if abs(middle_v / (series * chemistry.cell_v) - 1) > _USUAL_CELL_SHARE:
        ocv.notes.append(
            f"At {middle_v:.3g} V, this is not like a cell of {chemistry.name}. The assumed values may not suit it."
        )
    return DatasheetCell(cell, chemistry, discharges, ocv)


def _capacity_ah(discharges: Sequence[Discharge]) -> float:
    fullest = max(discharges, key=lambda each: each.total_ah)
    slowest_a = min(each.current_a for each in discharges)
    return fullest.total_ah * (1 + _LEFT_AT_ONE_C * min(slowest_a / fullest.total_ah, 1.0))


def _doubts_on_capacity(capacity_ah: float, discharges: Sequence[Discharge]) -> Iterator[str]:
    """A capacity that the curves cannot have is refused."""
    share = max((each.total_ah for each in discharges), default=capacity_ah) / capacity_ah
    if not _POSSIBLE_SHARES[0] < share < _POSSIBLE_SHARES[1]:
        raise InputError(
            f"identify.capacity_ah is {capacity_ah:g}, but the curves end at {share * capacity_ah:.4g} Ah. Give it in "
            "Ah, or leave it out."
        )
    if share < _LEAST_USUAL_SHARE:
        yield (
            f"The curves end at {100 * (1 - share):.0f}% of the capacity of {capacity_ah:g} Ah, and below that the OCV "
            "is a guess. If the cell is empty there, leave out identify.capacity_ah."
        )
    if capacity_ah > _LARGEST_CELL_AH:
        yield f"Hardly any cell has {capacity_ah:.4g} Ah. Check that this number is not in mAh."


def _lightly_loaded_v(soc: np.ndarray, discharges: Sequence[Discharge], table: MeasuredOcv | None) -> np.ndarray:
    if table:
        return np.interp(soc, table.curve.soc, table.curve.voltage_v)
    by_curve = [np.interp((1 - soc) * each.total_ah, each.discharged_ah, each.voltage_v) for each in discharges]
    return max(by_curve, key=np.sum)


def _ocv_of(fit: CurveFit, discharges: Sequence[Discharge]) -> MeasuredOcv:
    """The fitted OCV, in the form in which a fit to logs starts from it."""
    cell = fit.cell
    points = {each.name: CurvePoints(1 - each.discharged_ah / cell.capacity_ah, each.voltage_v) for each in discharges}
    degrees = min((each.temperature_c for each in discharges), key=lambda each: abs(each - ROOM_TEMPERATURE_C))
    half_gap = None
    if cell.hysteresis:
        size_v = cell.hysteresis.magnitude_v
        half_gap = CurvePoints(np.array(size_v.soc), np.array(size_v.values[0]))  # type: ignore[union-attr]
    gap_soc_error = 1.0 if half_gap else 0.0
    return MeasuredOcv(cell.capacity_ah, cell.ocv, half_gap, gap_soc_error, points, [], temperature_c=degrees)  # type: ignore[arg-type]


def _uncertainty(fit: CurveFit, series: int) -> tuple[dict[str, float], np.ndarray]:
    """The deviations of the factors, and their correlation.

    If one resistance has a larger share, the others have less.
    """
    level_std = math.hypot(fit.log_ohm_std, _LEAST_OHM_STD)
    # The columns are independent causes: the total resistance, the three shares and the two time constants.
    ohms = np.column_stack([np.full(3, level_std), _SHARE_STD * (np.eye(3) - 1 / 3), np.zeros((3, 2))])
    taus = np.column_stack([np.zeros((2, 4)), _TAU_STD * np.eye(2)])
    loadings = np.array([ohms[0], ohms[1], taus[0] - ohms[1], ohms[2], taus[1] - ohms[2]])
    covariance = loadings @ loadings.T
    names = ["r0_scale", "r1_scale", "c1_scale", "r2_scale", "c2_scale"]
    spreads = dict(zip(names, np.sqrt(covariance.diagonal())))
    spreads["ocv_offset_v"] = max(fit.ocv_std_v, 0.002 * series)
    if fit.cell.hysteresis:
        spreads |= {"hysteresis_scale": _HYSTERESIS_STD, "hysteresis_rate_scale": _TAU_STD}
    correlation = np.eye(len(spreads))
    correlation[:5, :5] = covariance / np.sqrt(np.outer(covariance.diagonal(), covariance.diagonal()))
    return {name: float(f"{std:.2g}") for name, std in spreads.items()}, correlation.round(3) + 0.0


def _coverage(discharges: Sequence[Discharge], capacity_ah: float) -> Coverage:
    """At each temperature, the curves cover discharges up to their largest current. They cover no charge."""
    regions = []
    for degrees in sorted({each.temperature_c for each in discharges}):
        own = [each for each in discharges if each.temperature_c == degrees]
        current_a = (0.0, float(f"{max(each.current_a for each in own):.4g}"))
        soc = (max(round(1 - max(each.total_ah for each in own) / capacity_ah, 3), 0.0), 1.0)
        regions.append(CoveredRegion(soc, current_a, current_a, (degrees - _AROUND_C, degrees + _AROUND_C)))
    return Coverage(
        soc=(min(each.soc[0] for each in regions), 1.0),
        current_a=(0.0, max(each.current_a[1] for each in regions)),
        temperature_c=(min(each.temperature_c for each in discharges) - _AROUND_C, degrees + _AROUND_C),
        regions=tuple(regions),
    )


def _assumptions(fit: CurveFit, chemistry: Chemistry, table: MeasuredOcv | None) -> Iterator[str]:
    hysteresis = f"the hysteresis ({1e3 * chemistry.hysteresis_v:g} mV)" if chemistry.hysteresis_v else "no hysteresis"
    if table and table.half_gap:
        hysteresis = "the rate of the hysteresis"
    yield (
        f"These are assumed, as typical of {chemistry.name}: the time constants ({chemistry.tau_s[0]:g} and "
        f"{chemistry.tau_s[1]:g} s), the share of each resistance, {hysteresis}, the resistance to a charge, and the "
        "size of the model error."
    )
    if fit.log_ohm_std > _POORLY_KNOWN:
        yield "The resistance is assumed too. To measure it, give curves at two or more known currents."
