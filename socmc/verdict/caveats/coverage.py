"""The ranges that a cell's data or tables cover, and how many scenarios go beyond them."""

import math

import numpy as np

from socmc.array_types import MinMax
from socmc.cell.ranges import (
    CoveredRange,
)
from socmc.cell.spec import Cell

_ROUNDING = 1e-6


class Excursions:
    """Counts the scenarios that leave one range."""

    def __init__(self, covered: CoveredRange) -> None:
        self.covered, self.outside = covered, 0
        self._least, self._most = math.inf, -math.inf

    def add(self, extent: MinMax) -> None:
        least, most = extent
        self.outside += int(np.sum((least < self.covered.low - _ROUNDING) | (most > self.covered.high + _ROUNDING)))
        self._least, self._most = min(self._least, least.min()), max(self._most, most.max())

    @property
    def goes_far(self) -> bool:
        return max(self.covered.low - self._least, self._most - self.covered.high) > self.covered.margin + _ROUNDING

    def caveat(self, cell: Cell, share: str) -> str:
        covered = self.covered
        reached, within = covered.worded(self._least, self._most), covered.worded(covered.low, covered.high)
        if not covered.basis:
            return (
                f"The model does not cover {reached}: cell '{cell.name}' has no tables over temperature, so {share} "
                f"ran just as at {(covered.low + covered.high) / 2:g} °C. Use a cell with such tables, or one that was "
                "measured at that temperature and says so in measured_at_c."
            )
        return (
            f"The model does not cover {share}: the {covered.basis} of cell '{cell.name}' span {within}, and the "
            f"run reaches {reached}. What the cell does out there is not known."
        )
