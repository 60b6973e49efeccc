"""What a true cell, a pack or a log is at one moment."""

from typing import NamedTuple

from socmc.array_types import Array, Flag, MinMax, Scalar
from socmc.scenarios.factors import Draw


class CellValues(NamedTuple):
    """Arrays with a value for every cell of a pack."""

    voltage_v: Array
    soc: Array
    """None in a log, where no cell's own SOC is known."""


class CellSpread(NamedTuple):
    """How the cells of a simulated pack differ."""

    soc: MinMax
    voltage_v: MinMax
    empties_first: Scalar
    """The number of the cell that would be empty first, counted from 1."""
    fills_first: Scalar


class Truth(NamedTuple):
    """A plant's output. For a pack, the SOC is the one that is scored, and the voltage is the cells' mean."""

    soc: Scalar
    current_a: Scalar
    """The current that flows through the sensor."""
    voltage_v: Scalar
    temperature_c: Scalar
    usable: Flag
    """False once the cell is empty or at its cut-off, or the log has ended."""
    has_voltage: Flag = True
    drift: Draw | None = None
    """The multipliers on capacity and R0, if those drift. Their estimates are scored against them."""
    cells: CellValues | None = None
    spread: CellSpread | None = None
    cells_c: MinMax | None = None
    """The temperatures of a simulated pack's coldest and warmest cell."""
    is_balancing: Scalar | None = None
    """For a pack with balancing: 1 if any of its cells is being bled, and else 0."""
    reported_soc: dict[str, Scalar] | None = None
    """In a log: the SOC that the BMS reported, by its column."""

    @property
    def sensed_v(self) -> Array:
        """The voltage at the sensor; in a pack, at each cell's sensor."""
        return self.cells.voltage_v if self.cells else self.voltage_v


class PlantCondition(NamedTuple):
    """The part of the truth that does not depend on the present load. The range is over a pack's cells."""

    soc: MinMax
    sensed_c: Scalar
    """The temperature at the sensor."""
