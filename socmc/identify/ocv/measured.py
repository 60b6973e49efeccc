"""The capacity and the OCV as they were measured, before the fit refines them."""

from typing import NamedTuple

import numpy as np

from socmc.array_types import Array
from socmc.cell.curves import Table, TableOcv
from socmc.cell.model import ROOM_TEMPERATURE_C


class CurvePoints(NamedTuple):
    soc: np.ndarray
    voltage_v: np.ndarray


class MeasuredOcv(NamedTuple):
    capacity_ah: float
    curve: TableOcv
    half_gap: CurvePoints | None
    """Half of the gap between the charge branch and the discharge branch. It is None unless both were measured."""
    gap_soc_error: float
    """The typical SOC error that this gap would cause in a model without hysteresis."""
    points: dict[str, CurvePoints]
    """The measurements that the curve came from, by kind."""
    notes: list[str]
    ends_at_rested_voltage: bool = False
    """Whether the curve ends at the voltage of the rested, full cell."""
    current_a: float = 0.0
    """The current of the slow test."""
    temperature_c: float = ROOM_TEMPERATURE_C
    lost_charge: float = 0.0
    """The share of the slow test's charge that was not returned, if a charge efficiency could explain that."""
    shift_v: Table | None = None
    """What slow tests at other temperatures add to the curve, over SOC and temperature."""
    lowest_soc: float = 0.0
    """Below this, the curve is extrapolated."""

    def half_gap_at(self, soc: Array) -> Array:
        return 0.0 * soc if self.half_gap is None else np.interp(soc, *self.half_gap)
