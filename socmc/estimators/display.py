"""The SOC for a display. It follows an estimate without jumps, and only in the direction in which the charge moves.

A simulation with `score=display` and exported C both run these functions.
"""

from typing import NamedTuple

import jax.numpy as jnp

from socmc.algebra import shared
from socmc.array_types import Scalar
from socmc.cell.model import Model
from socmc.estimators.base import Sample

_COUNT_MULTIPLE = 2.0
"""The display may move this many times as fast as the charge does, so that it can catch up under a load."""
_USUAL_RATE_PER_S, _QUICK_RATE_PER_S = 0.01 / 60, 0.004
"""Beyond that, it moves by a point a minute at most. At the end of a charge and near the cut-off, it is quicker."""
_MOST_STEP = 0.01
"""However long a period is, neither rate moves the display by more than one percent at once."""
STEP_AT_FULL = 0.004
"""When the charger finishes, the display rises by this at once, since a load may follow before the next sample."""
_TAIL_C_RATE, _TAPER_H = 0.06, 0.2
"""A charge at constant voltage ends at C/20, just below the first.

Until then, what is left to charge is about the current times the second.
"""
_NEARLY_FULL = 0.99
"""The display waits here until the charging current has tapered."""
_FULL_SHARE = 0.998
"""A charger holds the OCV at full. With this share of it, a sensor may read a few millivolts too low."""
_REST_C_RATE, _REST_S = 0.02, 600.0
"""After so long below this rate, the cell rests. A standby current or an offset then sets the display no direction."""
_LEAVES_FULL_SOC = 0.97
"""After a full charge the display stays at 100%, until a load draws more than that rate or the estimate is below this.
"""
_LOW_SOC, _RAMP_SHARES = 0.1, (0.2, 0.7)
"""The display ramps from the estimate to 0 between these shares of the way from the cut-off to the OCV at that SOC."""
_LEAST_WAY_SHARE = 0.04
"""That way is at least this share of the cut-off, so that noise does not cross the whole ramp."""


class DisplayVoltages(NamedTuple):
    full_v: Scalar
    """A charge at this voltage or above is taken to be at constant voltage."""
    low_v: Scalar
    """Below this, a discharge is near its cut-off."""
    empty_v: Scalar
    """The display aims at 0 here. It is a little above the cut-off."""

    @classmethod
    def of(cls, model: Model) -> "DisplayVoltages":
        """For a cell without a cut-off, the ramp lies below 0 V, and so the display follows the estimate to 0."""
        full_v, cutoff_v = _FULL_SHARE * float(model.ocv(1.0)[0]), model.cell.cutoff_v
        if cutoff_v is None:
            return cls(full_v, low_v=0.0, empty_v=-1.0)
        way_v = max(float(model.ocv(_LOW_SOC)[0]) - cutoff_v, _LEAST_WAY_SHARE * cutoff_v)
        empty_v, low_v = (cutoff_v + share * way_v for share in _RAMP_SHARES)
        return cls(full_v, low_v, empty_v)


class Display(NamedTuple):
    soc: Scalar
    last_current_a: Scalar = 0.0
    is_full: Scalar = 0.0
    """1 from the end of a full charge until the cell is used, and else 0."""
    rested_s: Scalar = 0.0

    def after_sleep(self, slept_s: Scalar) -> "Display":
        return self._replace(rested_s=self.rested_s + slept_s)

    def after_full_charge(self) -> "Display":
        return self._replace(soc=jnp.minimum(self.soc + STEP_AT_FULL, 1.0), is_full=1.0)


def next_display(
    model: Model, voltages: DisplayVoltages, display: Display, soc: Scalar, sample: Sample, highest_v: Scalar
) -> Display:
    """`soc` is the estimate, from 0 to 1. In a pack, the sample has the lowest voltage, and `highest_v` the highest."""
    current_a = sample.current_a
    c_rate = current_a * (1 / model.cell.capacity_ah)
    is_full = (display.is_full > 0) & (c_rate < _REST_C_RATE) & (soc > _LEAVES_FULL_SOC)
    is_tapering = sample.valid & (current_a < 0) & (highest_v >= voltages.full_v)
    is_low = sample.valid & (current_a > 0) & (sample.voltage_v < voltages.low_v)

    by_taper = 1 + _TAPER_H * (c_rate + _TAIL_C_RATE)
    target = jnp.where(is_tapering & (by_taper > soc), by_taper, soc)
    ceiling = jnp.where(by_taper > _NEARLY_FULL, by_taper, _NEARLY_FULL)
    target = jnp.where(target > ceiling, ceiling, target)
    share_left = (sample.voltage_v - voltages.empty_v) * (1 / (voltages.low_v - voltages.empty_v))
    target = jnp.where(is_low, jnp.where(share_left > 0, share_left * target, 0.0), target)
    target = jnp.where(is_full | (target > 1), 1.0, target)

    quick, usual = (min(rate * model.dt_s, _MOST_STEP) for rate in (_QUICK_RATE_PER_S, _USUAL_RATE_PER_S))
    reach = _COUNT_MULTIPLE * model.dt_s / 3600 * abs(c_rate) + jnp.where(is_full | is_tapering | is_low, quick, usual)
    rested_s = jnp.where(abs(c_rate) < _REST_C_RATE, display.rested_s + model.dt_s, 0.0)
    has_direction = jnp.logical_not(is_full | (rested_s > _REST_S))
    discharges = has_direction & ((current_a > 0) | (display.last_current_a > 0))
    charges = has_direction & ((current_a < 0) | (display.last_current_a < 0))
    highest = jnp.where(discharges, display.soc, display.soc + reach)
    lowest = jnp.where(charges, display.soc, display.soc - reach)
    # It is computed once. Two computations could round differently, and the display would move the wrong way by that.
    shown = shared(jnp.where(target > highest, highest, jnp.where(target < lowest, lowest, target)))
    return Display(shown, current_a, jnp.where(is_full, 1.0, 0.0), rested_s)
