"""What a true cell, a pack or a log is at one moment."""

from typing import Any, NamedTuple

from socmc.array_types import MinMax, Scalar
from socmc.scenarios.factors import Draw


class Cells(NamedTuple):
    """Each with a value for every cell of a pack."""

    voltage_v: Any
    soc: Any
    """None in a log."""


class Spread(NamedTuple):
    """Over the cells of a simulated pack."""

    soc: MinMax
    voltage_v: MinMax
    empties_first: Scalar
    fills_first: Scalar
    """These two are a cell's number, from 1."""


class Truth(NamedTuple):
    """Of a pack, the SOC is the one that is scored, and the voltage is the cells' mean."""

    soc: Scalar
    current_a: Scalar
    """What the current sensor is exposed to."""
    voltage_v: Scalar
    temperature_c: Scalar
    usable: Scalar
    """False once the scenario is over."""
    has_voltage: Scalar = True
    drift: Draw | None = None
    """Multipliers, on those of the scored parameters that drift."""
    cells: Cells | None = None
    spread: Spread | None = None

    @property
    def sensed_v(self) -> Any:
        """What the voltage sensors are exposed to."""
        return self.cells.voltage_v if self.cells else self.voltage_v


class Condition(NamedTuple):
    """What is true whatever the load."""

    soc: MinMax
    temperature_c: MinMax
    sensed_c: Scalar
    """What the temperature sensor is exposed to."""
