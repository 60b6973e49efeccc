"""Capacity, open-circuit voltage and hysteresis, from a slow test."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from socmc.cell.curves import TableOcv
from socmc.cell.model import ROOM_TEMPERATURE_C
from socmc.errors import InputError
from socmc.identify.ocv_table import GRID, tabulate
from socmc.logs import Log
from socmc.logs.signals.current import stretches

_FASTEST_C_RATE = 0.25
_LOST_CHARGE = (0.002, 0.035)
"""Less is lost in a cycler's accuracy; more means that the charge did not end where the discharge began."""
_TOP_UP, _TAIL_S, _TAIL_C_RATE, _NEAR_FULL = 0.005, 120.0, 0.125, 0.99
"""A charge to full adds at least this SOC, and in its last seconds a small current holds it near the top voltage."""


class Equilibrium(NamedTuple):
    capacity_ah: float
    curve: TableOcv
    half_gap: tuple[np.ndarray, np.ndarray] | None
    """SOCs, and half the gap between the branches there."""
    ambiguity: float
    """The typical SOC error that this gap would cause."""
    points: dict[str, tuple[np.ndarray, np.ndarray]]
    """The SOC and voltage that the curve came from, by kind."""
    notes: list[str]
    anchored: bool = False
    """Whether the curve ends at the voltage of the rested, full cell."""
    current_a: float = 0.0
    """Of the slow test."""
    temperature_c: float = ROOM_TEMPERATURE_C
    lost_charge: float = 0.0
    """The share of its charge that it did not give back, if that could be a charge efficiency."""

    def half_gap_at(self, soc: Any) -> Any:
        return 0.0 * soc if self.half_gap is None else np.interp(soc, *self.half_gap)


class _Branch(NamedTuple):
    moved_ah: np.ndarray
    voltage_v: np.ndarray
    hours: float
    rested_v: float | None
    """Just before it, if the cell was at rest."""


def resting(current_a: np.ndarray) -> np.ndarray:
    return abs(current_a) <= 0.005 * abs(current_a).max()


def _branch(logs: Sequence[Log], sign: int) -> _Branch | None:
    """The stretch that moves the most charge in one direction, with its rests left out."""
    found = []
    for log in logs:
        active = np.flatnonzero(~resting(log.current_a))
        for start, stop in stretches(sign * log.current_a[active] > 0):
            rows = active[start:stop]
            before = max(rows[0] - 1, 0)
            moved = sign * (log.net_ah[rows] - log.net_ah[before])
            hours = (log.time_s[rows[-1]] - log.time_s[before]) / 3600
            rested_v = None if before in active else float(log.voltage_v[before])
            found.append(_Branch(np.maximum.accumulate(moved), log.voltage_v[rows], hours, rested_v))
    return max((b for b in found if b.moved_ah[-1] > 0), key=lambda b: b.moved_ah[-1], default=None)


def _on_grid(soc: np.ndarray, voltage_v: np.ndarray) -> np.ndarray:
    """The branch at `GRID`, averaged where it has many rows, and with its own ends."""
    soc, voltage_v = (values[np.argsort(soc, kind="stable")] for values in (soc, voltage_v))
    bins = np.round(soc * (len(GRID) - 1)).astype(int).clip(0)
    bins[0], bins[1:], bins[-1] = 0, bins[1:] + 1, bins[-1] + 2
    counts = np.bincount(bins)
    at, means = (np.bincount(bins, values)[counts > 0] / counts[counts > 0] for values in (soc, voltage_v))
    return np.interp(GRID, at, means)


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
    points = {"slow discharge": (GRID, lower)}
    if up is None or up.moved_ah[-1] < 0.3 * taken:
        notes.append("The slow test has no charge, so its discharge curve stands for the OCV.")
        found = Equilibrium(taken, tabulate(lower), None, 0.0, points, notes, current_a=taken / down.hours)
        return _for_capacity(_anchored(found, down.rested_v), capacity_ah)

    given = float(up.moved_ah[-1])
    starts_empty, ends_full = up.voltage_v[0] < np.interp(0.2, GRID, lower), up.voltage_v.max() >= lower[-1]
    soc = up.moved_ah / (given if starts_empty and ends_full else max(given, taken))
    if not starts_empty:
        soc = soc + 1 - soc[-1]
    if abs(given / taken - 1) > 0.02:
        how = "each is scaled to its own" if starts_empty and ends_full else "the charge covers only part of the range"
        notes.append(f"The slow test takes out {taken:.3f} Ah and puts back {given:.3f} Ah; {how}.")
    covered = (soc[0] - 1e-3 <= GRID) & (soc[-1] + 1e-3 >= GRID)
    upper = _on_grid(soc, up.voltage_v)
    points["slow charge"] = (GRID[covered], upper[covered])
    half_gap = np.interp(GRID, GRID[covered], (upper - lower)[covered] / 2)
    middle = covered & (GRID > 0.15) & (GRID < 0.85)
    curve = tabulate(lower + half_gap)
    slopes = [curve(z)[1] for z in GRID[middle].tolist()]
    ambiguity = float(np.median(half_gap[middle] / slopes))
    found = Equilibrium(taken, curve, (GRID, half_gap), ambiguity, points, notes, current_a=taken / down.hours)
    if starts_empty and ends_full and _LOST_CHARGE[0] < 1 - taken / given < _LOST_CHARGE[1]:
        found = found._replace(lost_charge=1 - taken / given)
    return _for_capacity(_anchored(found, down.rested_v), capacity_ah)


def _for_capacity(found: Equilibrium, capacity_ah: float | None) -> Equilibrium:
    """With SOC counted in another capacity, and the same voltage at each ampere-hour from full."""
    if capacity_ah is None:
        return found
    ratio = found.capacity_ah / capacity_ah

    def moved(soc: Any) -> np.ndarray:
        return 1 - (1 - np.asarray(soc)) * ratio

    old = moved(found.curve.soc)
    knots = np.unique(old.clip(0).round(4))
    curve = TableOcv(tuple(knots.tolist()), tuple(np.interp(knots, old, found.curve.voltage_v).round(5).tolist()))
    if abs(ratio - 1) > 0.01:
        found.notes.append(
            f"identify.capacity_ah is {capacity_ah:g}, and the slow test takes out {found.capacity_ah:.4g} Ah. SOC is "
            f"counted from full in the former, so the cell is empty at SOC {old[0]:.3f}."
        )
    return found._replace(
        capacity_ah=capacity_ah,
        curve=curve,
        half_gap=found.half_gap and (moved(found.half_gap[0]), found.half_gap[1]),
        points={kind: (moved(soc), voltage) for kind, (soc, voltage) in found.points.items()},
    )


def _anchored(found: Equilibrium, full_v: float | None) -> Equilibrium:
    """End the curve at the rested, full cell's voltage, unless that would flatten its last segment."""
    *lower, top = found.curve.voltage_v
    if full_v is None or full_v < (lower[-1] + top) / 2:
        return found
    return found._replace(curve=TableOcv(found.curve.soc, (*lower, round(full_v, 5))), anchored=True)


def fullest_after_charge(log: Log, capacity_ah: float, full_v: float) -> bool:
    """Whether the log's fullest point comes after its start, at the end of a charge that tapers off at `full_v`."""
    charging = np.flatnonzero(log.current_a[: int(log.net_ah.argmin()) + 1] < -1e-3 * capacity_ah)
    if log.net_ah.min() > -_TOP_UP * capacity_ah or not charging.size:
        return False
    end = charging[-1]
    tail = slice(np.searchsorted(log.time_s, log.time_s[end] - _TAIL_S), end + 1)
    tapered = abs(log.current_a[tail]).max() < _TAIL_C_RATE * capacity_ah
    return bool(tapered and log.voltage_v[end] > _NEAR_FULL * full_v)
