"""The ranges of temperature, SOC and current that a cell's data or tables cover."""

from collections.abc import Iterable
from typing import NamedTuple

from socmc.cell.curves import OcvOverTemperature, TableOcv
from socmc.cell.model import ROOM_TEMPERATURE_C
from socmc.cell.spec import Cell
from socmc.support.wording import span

_NEAR_C = 3.0
"""A chamber and a sensor on the can differ by this much, and resistance changes by about a tenth."""
_AROUND_C = 5.0
"""Each way from the one temperature of a cell without tables. That spans what is called room temperature."""
_NEAR_SOC = 0.025
"""A regenerative pulse at full stays within this, and so does the spread of the logs' ends."""
_NEAR_KNOT_SOC = 0.1 + _NEAR_SOC
"""Pulse tests step by ten points, and have no level at full or at empty."""
_NEAR_PEAK = 0.25
"""As a share of the largest current fitted. Resistance changes slowly with current."""


class CoveredRange(NamedTuple):
    quantity: str
    """A field of `Reach`."""
    low: float
    high: float
    margin: float
    """Nothing is said unless some scenario goes this much further."""
    basis: str
    """What covers it. Empty for a cell with just one temperature."""

    def worded(self, low: float, high: float) -> str:
        if self.quantity == "soc":
            return f"SOC {span(round(100 * low), round(100 * high))}%"
        return f"{span(round(low), round(high))} °C" if self.quantity == "temperature_c" else f"{span(low, high)} A"


def ranges_of(cell: Cell) -> list[CoveredRange]:
    ranges = [temperature_range(cell), _soc_range(cell)]
    if cell.coverage:
        peak_a = max(map(abs, cell.coverage.current_a))
        ranges.append(CoveredRange("current_a", *cell.coverage.current_a, _NEAR_PEAK * peak_a, "data"))
    return ranges


def temperature_range(cell: Cell) -> CoveredRange:
    if cell.coverage and cell.coverage.temperature_c:
        return CoveredRange("temperature_c", *cell.coverage.temperature_c, _NEAR_C, "data")
    axes = [table.temperature_c for table in (*cell.tables(), cell.ocv_shift_v) if table and table.temperature_c]
    axes += [cell.ocv.temperature_c] if isinstance(cell.ocv, OcvOverTemperature) else []
    if axes:
        return CoveredRange("temperature_c", *_shared(axes), _NEAR_C, "tables")
    stated_c = ROOM_TEMPERATURE_C if cell.measured_at_c is None else cell.measured_at_c
    return CoveredRange("temperature_c", stated_c - _AROUND_C, stated_c + _AROUND_C, 0.0, "")


def _soc_range(cell: Cell) -> CoveredRange:
    if cell.coverage:
        return CoveredRange("soc", *cell.coverage.soc, _NEAR_SOC, "data")
    curves = cell.ocv.curves if isinstance(cell.ocv, OcvOverTemperature) else (cell.ocv,)
    low, high = _shared([(0.0, 1.0), *(curve.soc for curve in curves if isinstance(curve, TableOcv))])
    first, last = _shared([(low, high), *(table.soc for table in cell.tables() if len(table.soc) > 1)])
    if first - low < _NEAR_KNOT_SOC and high - last < _NEAR_KNOT_SOC:
        return CoveredRange("soc", low, high, _NEAR_SOC, "curves")
    return CoveredRange("soc", first, last, _NEAR_KNOT_SOC, "tables")


def _shared(axes: Iterable[tuple[float, ...]]) -> tuple[float, float]:
    """The range that all of them span."""
    firsts, lasts = zip(*((axis[0], axis[-1]) for axis in axes))
    return max(firsts), min(lasts)
