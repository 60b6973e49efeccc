"""Capacity, open-circuit voltage and hysteresis, from a slow test or from rest points."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from socmc.cell.curves import TableOcv
from socmc.errors import InputError
from socmc.logs import Log

_LEAST_SLOPE_V = 0.005
_SOC = np.linspace(0, 1, 401)
_MOST_KNOTS, _TOLERANCE_V = 28, 8e-4
_REST_S, _FEWEST_RESTS = 570.0, 5
_FASTEST_C_RATE = 0.25


class Equilibrium(NamedTuple):
    capacity_ah: float
    curve: TableOcv
    hysteresis_v: float | None
    """The s for which s (1 - SOC) is nearest half the gap between the branches."""
    ambiguity: float
    """The typical SOC error that this gap would cause."""
    points: dict[str, tuple[np.ndarray, np.ndarray]]
    """The SOC and voltage that the curve came from, by kind."""
    notes: list[str]
    anchored: bool = False
    """Whether the curve ends at the voltage of the rested, full cell."""


class _Branch(NamedTuple):
    moved_ah: np.ndarray
    voltage_v: np.ndarray
    hours: float
    rested_v: float | None
    """Just before it, if the cell was at rest."""


def runs(mask: np.ndarray) -> np.ndarray:
    """A row (start, stop) for each stretch in which `mask` holds."""
    return np.flatnonzero(np.diff(np.r_[0, mask, 0])).reshape(-1, 2)


def resting(current_a: np.ndarray) -> np.ndarray:
    return abs(current_a) <= 0.005 * abs(current_a).max()


def _branch(logs: Sequence[Log], sign: int) -> _Branch | None:
    """The stretch that moves the most charge in one direction, with its rests left out."""
    found = []
    for log in logs:
        active = np.flatnonzero(~resting(log.current_a))
        for start, stop in runs(sign * log.current_a[active] > 0):
            rows = active[start:stop]
            before = max(rows[0] - 1, 0)
            moved = sign * (log.net_ah[rows] - log.net_ah[before])
            hours = (log.time_s[rows[-1]] - log.time_s[before]) / 3600
            rested_v = None if before in active else float(log.voltage_v[before])
            found.append(_Branch(np.maximum.accumulate(moved), log.voltage_v[rows], hours, rested_v))
    return max((b for b in found if b.moved_ah[-1] > 0), key=lambda b: b.moved_ah[-1], default=None)


def _on_grid(soc: np.ndarray, voltage_v: np.ndarray) -> np.ndarray:
    """The branch at `_SOC`, averaged where it has many rows, and with its own ends."""
    soc, voltage_v = (values[np.argsort(soc, kind="stable")] for values in (soc, voltage_v))
    bins = np.round(soc * (len(_SOC) - 1)).astype(int).clip(0)
    bins[0], bins[1:], bins[-1] = 0, bins[1:] + 1, bins[-1] + 2
    counts = np.bincount(bins)
    at, means = (np.bincount(bins, values)[counts > 0] / counts[counts > 0] for values in (soc, voltage_v))
    return np.interp(_SOC, at, means)


def from_slow_test(logs: Sequence[Log], capacity_ah: float | None) -> Equilibrium:
    """The mean of the two branches. They seldom move the same charge, so each is scaled to its own."""
    down, up, notes = _branch(logs, 1), _branch(logs, -1), []
    if down is None or (up and down.moved_ah[-1] < 0.6 * up.moved_ah[-1]) or down.voltage_v[0] <= down.voltage_v[-1]:
        raise InputError("identify.ocv holds no discharge from full to empty. Add the file that does.")
    if down.moved_ah[-1] < 0.6 * max(np.ptp(log.net_ah) for log in logs):
        raise InputError(
            "identify.ocv is not a slow test: charging keeps interrupting its discharge. Give a steady one."
        )
    if down.hours < 1 / _FASTEST_C_RATE:
        notes.append(f"The discharge in identify.ocv takes only {down.hours:.2g} h, so its curve is far from the OCV.")
    taken = float(down.moved_ah[-1])
    lower = _on_grid(1 - down.moved_ah / taken, down.voltage_v)
    points = {"slow discharge": (_SOC, lower)}
    if up is None or up.moved_ah[-1] < 0.3 * taken:
        notes.append("The slow test has no charge, so its discharge curve stands for the OCV.")
        return _anchored(Equilibrium(capacity_ah or taken, tabulate(lower), None, 0.0, points, notes), down.rested_v)

    given = float(up.moved_ah[-1])
    starts_empty, ends_full = up.voltage_v[0] < np.interp(0.2, _SOC, lower), up.voltage_v.max() >= lower[-1]
    soc = up.moved_ah / (given if starts_empty and ends_full else max(given, taken))
    if not starts_empty:
        soc = soc + 1 - soc[-1]
    if abs(given / taken - 1) > 0.02:
        how = "each is scaled to its own" if starts_empty and ends_full else "the charge covers only part of the range"
        notes.append(f"The slow test takes out {taken:.3f} Ah and puts back {given:.3f} Ah; {how}.")
    covered = (soc[0] - 1e-3 <= _SOC) & (soc[-1] + 1e-3 >= _SOC)
    upper = _on_grid(soc, up.voltage_v)
    points["slow charge"] = (_SOC[covered], upper[covered])
    half_gap = np.interp(_SOC, _SOC[covered], (upper - lower)[covered] / 2)
    middle = covered & (_SOC > 0.15) & (_SOC < 0.85)
    shape, mean = 1 - _SOC[middle], lower + half_gap
    curve = tabulate(mean)
    slopes = [curve(z)[1] for z in _SOC[middle].tolist()]
    magnitude = max(float(half_gap[middle] @ shape / (shape @ shape)), 1e-4)
    ambiguity = float(np.median(half_gap[middle] / slopes))
    return _anchored(Equilibrium(capacity_ah or taken, curve, magnitude, ambiguity, points, notes), down.rested_v)


def _anchored(found: Equilibrium, full_v: float | None) -> Equilibrium:
    """End the curve at the rested, full cell's voltage, unless that would flatten its last segment."""
    *lower, top = found.curve.voltage_v
    if full_v is None or full_v < (lower[-1] + top) / 2:
        return found
    return found._replace(curve=TableOcv(found.curve.soc, (*lower, round(full_v, 5))), anchored=True)


def rest_points(log: Log) -> tuple[np.ndarray, np.ndarray]:
    """The charge taken out, and the voltage, at the start if it is at rest and at the end of each long rest."""
    still = resting(log.current_a)
    moved = log.gaps[abs(np.diff(log.net_ah)[log.gaps]) > 1e-3 * np.ptp(log.net_ah)]
    still[moved + 1] = False
    ends = [b - 1 for a, b in runs(still) if a == 0 or log.time_s[b - 1] - log.time_s[a] >= _REST_S]
    return log.net_ah[ends], log.voltage_v[ends]


def has_rest_points(log: Log) -> bool:
    moved = rest_points(log)[0]
    return len(np.unique(np.round(20 * moved / (np.ptp(log.net_ah) or 1)))) >= _FEWEST_RESTS


def from_rests(logs: Sequence[tuple[Log, float]], capacity_ah: float | None) -> Equilibrium:
    """A monotone curve through the rest points of logs, each given with its starting SOC."""
    from scipy.interpolate import PchipInterpolator  # Slow to import.
    from scipy.optimize import isotonic_regression  # Slow to import.

    notes = []
    if not any(has_rest_points(log) for log, _ in logs):
        raise InputError(
            f"identify.ocv is not set, and no log with a known starting SOC rests for ten minutes at {_FEWEST_RESTS} "
            "levels of SOC. Give a slow discharge and charge test, as in identify.ocv=c20.csv."
        )
    if capacity_ah is None:
        capacity_ah = max(float(log.net_ah.max() / max(start, 0.5)) for log, start in logs)
        notes.append(
            "The capacity is the deepest discharge in the logs. If that is not to empty, set identify.capacity_ah."
        )
        if capacity_ah <= 0:
            raise InputError("identify.capacity_ah: no log discharges the cell, so give its capacity.")
    found = [(start - moved / capacity_ah, v) for log, start in logs for moved, v in [rest_points(log)]]
    soc, voltage = (np.concatenate(values) for values in zip(*found))
    levels = np.unique(np.round(soc * 50), return_inverse=True)[1]
    at, level_v = (np.bincount(levels, values) / np.bincount(levels) for values in (soc, voltage))
    smooth, inside = PchipInterpolator(at, isotonic_regression(level_v).x), np.clip(_SOC, at[0], at[-1])
    if at[0] > 0.1 or at[-1] < 0.9:
        notes.append(f"The rest points span only SOC {at[0]:.2f} to {at[-1]:.2f}; beyond them the OCV is extrapolated.")
    curve = tabulate(smooth(inside) + smooth(inside, 1) * (_SOC - inside))
    return Equilibrium(capacity_ah, curve, None, 0.0, {"rest points": (soc, voltage)}, notes)


def tabulate(voltage_v: np.ndarray) -> TableOcv:
    """A broken line for a curve on `_SOC`, with knots added where it is furthest off, the steep ends counting less."""
    knots = sorted([8, len(_SOC) - 5, *range(0, len(_SOC), 40)])
    weight = 1 / (1 + (np.gradient(voltage_v, _SOC) / 4) ** 2)
    while True:
        hats = np.array([np.interp(_SOC, _SOC[knots], row) for row in np.eye(len(knots))]).T
        values = np.linalg.lstsq(hats * weight[:, None], voltage_v * weight)[0]
        error = weight * abs(np.interp(_SOC, _SOC[knots], voltage_v[knots]) - voltage_v)
        if len(knots) >= _MOST_KNOTS or error.max() < _TOLERANCE_V:
            return rising(_SOC[knots], values)
        knots = sorted([*knots, int(error.argmax())])


def rising(soc: np.ndarray, voltage_v: np.ndarray) -> TableOcv:
    """The nearest table that rises everywhere."""
    from scipy.optimize import isotonic_regression  # Slow to import.

    values = isotonic_regression(voltage_v - _LEAST_SLOPE_V * soc).x + _LEAST_SLOPE_V * soc
    return TableOcv(tuple(soc.round(4).tolist()), tuple(values.round(5).tolist()))
