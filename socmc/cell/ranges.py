"""The ranges of temperature, SOC and current that a cell's data or tables cover."""

from collections.abc import Iterable
from typing import NamedTuple

from socmc.cell.curves import OcvOverTemperature, TableOcv
from socmc.cell.model import ROOM_TEMPERATURE_C, Model
from socmc.cell.spec import Cell
from socmc.support.wording import span

_MARGIN_C = 3.0
"""A test chamber and a sensor on the cell's can differ by this much. Resistance changes by about a tenth over it."""
_AROUND_C = 5.0
"""A cell without tables covers this much on each side of its one temperature. That spans "room temperature"."""
_MARGIN_SOC = 0.025
"""A regenerative pulse at full moves SOC by less than this. The SOCs at which logs end also differ by less."""
_KNOT_MARGIN_SOC = 0.1 + _MARGIN_SOC
"""Pulse tests are made every ten points of SOC, and usually not at full or at empty."""
_CURRENT_MARGIN = 0.25
"""The margin of current, as a share of the largest current that was fitted. Resistance changes slowly with current."""
_LEAST_SHARE_OF_HALF = 0.65
"""A cell that states no cut-off is used down to this share of its OCV at half charge: 2.4 V for a lithium-ion cell."""


class CoveredRange(NamedTuple):
    """The range of one quantity in which a cell's model can be trusted."""

    quantity: str
    """One of "temperature_c", "soc" and "current_a"."""
    low: float
    high: float
    margin: float
    """There is a caveat only if some scenario leaves the range by more than this."""
    basis: str
    """What the range comes from: "data", "tables" or "curves". It is empty for a cell with just one temperature."""

    def as_text(self, low: float, high: float) -> str:
        """A range of this quantity as text, with its unit."""
        if self.quantity == "soc":
            return f"SOC {span(round(100 * low), round(100 * high))}%"
        if self.quantity == "temperature_c":
            return f"{span(round(low), round(high))} °C"
        return f"{span(low, high)} A"


def ranges_of(cell: Cell) -> list[CoveredRange]:
    ranges = [temperature_range(cell), _soc_range(cell)]
    if cell.coverage:
        peak_a = max(map(abs, cell.coverage.current_a))
        ranges.append(CoveredRange("current_a", *cell.coverage.current_a, _CURRENT_MARGIN * peak_a, "data"))
    return ranges


def voltage_range(cell: Cell) -> tuple[float, float]:
    """The terminal voltages between which the cell is used: its cut-off, and its OCV at full."""
    model = Model(cell, 1.0)
    least_v = _LEAST_SHARE_OF_HALF * model.ocv(0.5)[0] if cell.cutoff_v is None else cell.cutoff_v
    return float(least_v), float(model.ocv(1.0)[0])


def temperature_range(cell: Cell) -> CoveredRange:
    if cell.coverage and cell.coverage.temperature_c:
        return CoveredRange("temperature_c", *cell.coverage.temperature_c, _MARGIN_C, "data")
    axes = [table.temperature_c for table in (*cell.tables(), cell.ocv_shift_v) if table and table.temperature_c]
    if isinstance(cell.ocv, OcvOverTemperature):
        axes.append(cell.ocv.temperature_c)
    if axes:
        return CoveredRange("temperature_c", *_overlap(axes), _MARGIN_C, "tables")
    stated_c = ROOM_TEMPERATURE_C if cell.measured_at_c is None else cell.measured_at_c
    return CoveredRange("temperature_c", stated_c - _AROUND_C, stated_c + _AROUND_C, 0.0, "")


def _soc_range(cell: Cell) -> CoveredRange:
    if cell.coverage:
        return CoveredRange("soc", *cell.coverage.soc, _MARGIN_SOC, "data")
    curves = cell.ocv.curves if isinstance(cell.ocv, OcvOverTemperature) else (cell.ocv,)
    low, high = _overlap([(0.0, 1.0), *(curve.soc for curve in curves if isinstance(curve, TableOcv))])
    first, last = _overlap([(low, high), *(table.soc for table in cell.tables() if len(table.soc) > 1)])
    if first - low < _KNOT_MARGIN_SOC and high - last < _KNOT_MARGIN_SOC:
        return CoveredRange("soc", low, high, _MARGIN_SOC, "curves")
    return CoveredRange("soc", first, last, _KNOT_MARGIN_SOC, "tables")


def _overlap(axes: Iterable[tuple[float, ...]]) -> tuple[float, float]:
    """The range that every one of the axes spans."""
    firsts, lasts = zip(*((axis[0], axis[-1]) for axis in axes))
    return max(firsts), min(lasts)
