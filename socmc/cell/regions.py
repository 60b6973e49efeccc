"""Whether a cell is outside the regions that its logs covered. The functions take Python's numbers and JAX's values."""

from functools import reduce
from typing import NamedTuple

from socmc.algebra import select
from socmc.array_types import Scalar
from socmc.cell.growth import SLOW_C_RATE, WIDE_GAP_C
from socmc.cell.spec import Cell
from socmc.cell.uncertainty import CoveredRegion

_MARGIN_C = WIDE_GAP_C / 2
_MARGIN_SOC = 0.05
"""The model error has grown by half at this distance from a region."""
_HELD_MARGIN = 0.25
"""A held current may exceed a region's by this share, and by a slow current. Drive cycles differ by as much."""
LEAST_TIME_OUTSIDE_S = 120.0
"""A shorter time outside the regions is too short to lead an estimator astray."""


class CellCondition(NamedTuple):
    soc: Scalar
    held_current_a: Scalar
    temperature_c: Scalar


def margins_from(cell: Cell, region: CoveredRegion, now: CellCondition) -> CellCondition:
    """How far each quantity is from the region, as a multiple of its margin. Above 1, it is outside.

    What lies beyond all the data counts as if it were at their edge, since the cell's ranges tell of that.
    """
    coverage, slow_a = cell.coverage, SLOW_C_RATE * cell.capacity_ah
    assert coverage
    least_a, most_a = region.held_current_a
    below = (least_a - now.held_current_a) * (1 / (_HELD_MARGIN * abs(least_a) + slow_a))
    above = (now.held_current_a - most_a) * (1 / (_HELD_MARGIN * abs(most_a) + slow_a))
    return CellCondition(
        soc=_beyond(now.soc, region.soc, coverage.soc) * (1 / _MARGIN_SOC),
        held_current_a=_larger(below, above),
        temperature_c=_beyond(now.temperature_c, region.temperature_c, coverage.temperature_c) * (1 / _MARGIN_C),
    )


def margins_from_nearest(cell: Cell, now: CellCondition) -> Scalar:
    """It is above 1 if the cell is outside every region."""
    assert cell.coverage
    each = (margins_from(cell, region, now) for region in cell.coverage.regions)
    return reduce(_smaller, (_larger(_larger(own.temperature_c, own.held_current_a), own.soc) for own in each))


def _beyond(value: Scalar, region: tuple[float, float] | None, data: tuple[float, float] | None) -> Scalar:
    """How far the value is outside the region, but no further than the data go. It is negative inside."""
    if region is None or data is None:
        return 0.0
    value = _smaller(_larger(value, data[0]), data[1])
    return _larger(region[0] - value, value - region[1])


def _larger(a: Scalar, b: Scalar) -> Scalar:
    return select(a > b, a, b)


def _smaller(a: Scalar, b: Scalar) -> Scalar:
    return select(a < b, a, b)
