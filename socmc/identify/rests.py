"""Capacity and open-circuit voltage, from the ends of long rests."""

from collections.abc import Sequence

import numpy as np

from socmc.errors import InputError
from socmc.identify.ocv import Equilibrium, resting
from socmc.identify.ocv_table import GRID, tabulate
from socmc.logs import Log
from socmc.logs.signals.current import stretches

_REST_S, _FEWEST_RESTS = 570.0, 5
"""Ten minutes, less what slow logging may cut off; at enough levels of SOC to show the curve's bends."""
_NEAR_FULL = 0.993
"""30 mV at 4.2 V: rested, full cells differ by less."""


def rest_points(log: Log) -> tuple[np.ndarray, np.ndarray]:
    """The charge taken out, and the voltage, at the start if it is at rest and at the end of each long rest."""
    still = resting(log.current_a)
    moved = log.gaps[abs(np.diff(log.net_ah)[log.gaps]) > 1e-3 * np.ptp(log.net_ah)]
    still[moved + 1] = False
    ends = [b - 1 for a, b in stretches(still) if a == 0 or log.time_s[b - 1] - log.time_s[a] >= _REST_S]
    return log.net_ah[ends], log.voltage_v[ends]


def has_rest_points(log: Log) -> bool:
    moved = rest_points(log)[0]
    return len(np.unique(np.round(20 * moved / (np.ptp(log.net_ah) or 1)))) >= _FEWEST_RESTS


def without_partly_charged(logs: Sequence[tuple[Log, float | None]]) -> list[tuple[Log, float | None]]:
    """A log with no given start is full when fullest, unless it never rests as high as another does."""
    highest_v = [rest_points(log)[1].max(initial=0.0) for log, _ in logs]
    full_v = _NEAR_FULL * max(highest_v, default=0.0)
    return [(log, start) for (log, start), volts in zip(logs, highest_v) if start is not None or volts >= full_v]


def from_rests(logs: Sequence[tuple[Log, float | None]], capacity_ah: float | None) -> Equilibrium:
    """A monotone curve through the rest points of logs, each with its starting SOC, or None if full when fullest."""
    from scipy.interpolate import PchipInterpolator  # Slow to import.
    from scipy.optimize import isotonic_regression  # Slow to import.

    notes = []
    if not any(has_rest_points(log) for log, _ in logs):
        raise InputError(
            f"identify.ocv is not set, and no log with a known starting SOC rests for ten minutes at {_FEWEST_RESTS} "
            "levels of SOC. Give a slow discharge and charge test, as in identify.ocv=c20.csv."
        )
    # Each log's charge is counted from a point whose SOC is known.
    counted = [(log, log.net_ah.min(), 1.0) if start is None else (log, 0.0, start) for log, start in logs]
    if capacity_ah is None:
        capacity_ah = max(float((log.net_ah.max() - origin) / max(soc, 0.5)) for log, origin, soc in counted)
        notes.append(
            "The capacity is the deepest discharge in the logs. If that is not to empty, set identify.capacity_ah."
        )
        if capacity_ah <= 0:
            raise InputError("identify.capacity_ah: no log discharges the cell, so give its capacity.")
    found = [(z - (moved - origin) / capacity_ah, v) for log, origin, z in counted for moved, v in [rest_points(log)]]
    soc, voltage = (np.concatenate(values) for values in zip(*found))
    levels = np.unique(np.round(soc * 50), return_inverse=True)[1]
    at, level_v = (np.bincount(levels, values) / np.bincount(levels) for values in (soc, voltage))
    smooth, inside = PchipInterpolator(at, isotonic_regression(level_v).x), np.clip(GRID, at[0], at[-1])
    if at[0] > 0.1 or at[-1] < 0.9:
        notes.append(f"The rest points span only SOC {at[0]:.2f} to {at[-1]:.2f}; beyond them the OCV is extrapolated.")
    curve = tabulate(smooth(inside) + smooth(inside, 1) * (GRID - inside))
    return Equilibrium(capacity_ah, curve, None, 0.0, {"rest points": (soc, voltage)}, notes)
