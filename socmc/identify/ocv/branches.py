"""Finding the slow discharge and the slow charge in the logs of a slow test. Each of the two is called a branch."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from socmc.identify.ocv.table import GRID
from socmc.logs import Log
from socmc.logs.signals.current import is_resting, stretches

_STEADY_SHARE = 0.9
"""A current below this share of the branch's usual current is tapering. A cycler's noise is far smaller."""
_FEWEST_HOLD_ROWS = 3
"""A row or two at a lower current only show the current being switched off."""


class SlowBranch(NamedTuple):
    moved_ah: np.ndarray
    """The charge that has been moved since the branch began, at each row."""
    voltage_v: np.ndarray
    current_a: np.ndarray
    """It is positive in both directions."""
    hours: float
    rested_v: float | None
    """The voltage just before the branch began, if the cell was at rest."""

    @property
    def total_ah(self) -> float:
        return float(self.moved_ah[-1])

    @property
    def usual_a(self) -> float:
        """The median current, by the charge that it moves."""
        return float(np.median(np.interp(GRID * self.total_ah, self.moved_ah, self.current_a)))

    @property
    def before_hold_ah(self) -> float:
        """The charge that is moved before the current tapers off at a constant voltage."""
        last_steady = np.flatnonzero(self.current_a >= _STEADY_SHARE * self.usual_a)[-1]
        has_hold = len(self.current_a) - 1 - last_steady >= _FEWEST_HOLD_ROWS
        return float(self.moved_ah[last_steady]) if has_hold else self.total_ah


def largest_branch(logs: Sequence[Log], sign: int) -> SlowBranch | None:
    """Return the stretch that moves the most charge in one direction, without its rests. Discharge has the sign 1."""
    branches = []
    for log in logs:
        loaded = np.flatnonzero(~is_resting(log.current_a))
        for start, stop in stretches(sign * log.current_a[loaded] > 0):
            rows = loaded[start:stop]
            before = max(rows[0] - 1, 0)
            moved_ah = np.maximum.accumulate(sign * (log.net_ah[rows] - log.net_ah[before]))
            hours = (log.time_s[rows[-1]] - log.time_s[before]) / 3600
            rested_v = None if before in loaded else float(log.voltage_v[before])
            branches.append(SlowBranch(moved_ah, log.voltage_v[rows], abs(log.current_a[rows]), hours, rested_v))
    return max((branch for branch in branches if branch.total_ah > 0), key=lambda each: each.total_ah, default=None)


def on_grid(soc: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return a branch's value at each SOC of `GRID`. The rows near each of those are averaged."""
    order = np.argsort(soc, kind="stable")
    soc, values = soc[order], values[order]
    bins = np.round(soc * (len(GRID) - 1)).astype(int).clip(0) + 1
    # The first and last rows get bins of their own, so that the ends of the branch are kept as they are.
    bins[0] = 0
    bins[-1] += 1
    counts = np.bincount(bins)
    filled = counts > 0
    mean_soc = np.bincount(bins, soc)[filled] / counts[filled]
    means = np.bincount(bins, values)[filled] / counts[filled]
    return np.interp(GRID, mean_soc, means)


def ocv_above_discharge_v(lower_v: np.ndarray, charge: SlowBranch, charge_soc: np.ndarray) -> np.ndarray:
    """Return how far the OCV lies above the discharge branch `lower_v`, on `GRID`.

    That is half of the gap between the branches. In a hold at a constant voltage it is more, because the charge branch
    comes nearer to the OCV as its current tapers off.
    """
    in_hold = charge.moved_ah > charge.before_hold_ah
    share_of_current = on_grid(charge_soc, np.where(in_hold, charge.current_a / charge.usual_a, 1.0))
    return (on_grid(charge_soc, charge.voltage_v) - lower_v) / (1 + share_of_current)
