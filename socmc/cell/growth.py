"""How the model error grows with the distance from the regions that a cell's logs covered.

The same functions take Python's numbers, NumPy's arrays and JAX's values. In an export, even the cell's capacity is
one of JAX's. docs/explanations/model-error.md gives the formula.
"""

import math
from collections.abc import Iterator
from functools import reduce
from itertools import accumulate
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from socmc.algebra import is_constant, plus
from socmc.array_types import Scalar
from socmc.cell.spec import Cell
from socmc.cell.uncertainty import (
    KNEE_REACH,
    KNEE_SOC,
    SOC_REACH,
    TEMPERATURE_REACH_C,
    Coverage,
    CoveredRegion,
    knee_above,
)

HOLD_TIME_S = 300.0
"""The time constant of the held current. It is long beside a drive's pulses, and short beside a charge.

Stored cells have their `held_current_a` by this value, so it cannot change.
"""
SLOW_C_RATE = 0.1
"""Slow tests stay below this current, and polarise a cell too little to show how it behaves under load."""
HELD_GROWTH = 0.75
"""What a held current that no log had adds to the growth. Such loads err by 1.5 to 2 times as much as fitted ones."""
HELD_REACH_C_RATE = 0.4
"""All of `HELD_GROWTH` is added this far beyond a region's held current. A 1 C charge gets there in three minutes."""
GAP_REACH_C = 15.0
"""Between two logged temperatures, this distance adds the error once more. Beyond them all, less does."""
WIDE_GAP_C = 15.0
"""A wider gap between two logged temperatures deserves a log of its own. In its middle, the error grows by half."""
MOST_GROWTH = 4.0
"""The limit of the growth by distance. The error under load is then nearly half of the overpotential."""
MOST_KNEE_GROWTH = 10.0
"""What the end of a discharge can add to that. The error is then as large as the overpotential."""


class OperatingPoint(NamedTuple):
    """The conditions of a cell at one time, or arrays of them."""

    soc: Scalar
    current_a: Scalar
    held_current_a: Scalar
    temperature_c: Scalar


def has_regions(cell: Cell) -> bool:
    return bool(cell.coverage and cell.coverage.regions)


def held_after_step(held_a: Scalar, current_a: Scalar, dt_s: float) -> Scalar:
    """The held current after one more step of this current."""
    return held_a - math.expm1(-dt_s / HOLD_TIME_S) * (current_a - held_a)


def held_after_sleep(held_a: Scalar, slept_s: Scalar) -> Scalar:
    return held_a * jnp.exp(-slept_s / HOLD_TIME_S)


def held_currents(current_a: np.ndarray, lasting_s: np.ndarray) -> np.ndarray:
    """The held current after each of these currents, which follow one another from rest."""
    steps = zip(current_a.tolist(), lasting_s.tolist())
    return np.fromiter(accumulate(steps, lambda held_a, step: held_after_step(held_a, *step), initial=0.0), float)[1:]


def error_growth(cell: Cell, point: OperatingPoint) -> Scalar:
    """The factor by which the cell's model error grows at this point."""
    if not cell.coverage:
        return 1.0
    if not cell.coverage.regions:
        return cell.coverage.growth(point.soc, point.current_a, point.temperature_c)
    return growth_by_distance(cell, point) + _end_of_discharge(cell, point)


def growth_by_distance(cell: Cell, point: OperatingPoint) -> Scalar:
    """It is 1 in each of the cell's regions, and rises with the distance to the nearest."""
    assert cell.coverage
    distances = (distance_from(region, point, cell.capacity_ah, HELD_GROWTH) for region in cell.coverage.regions)
    # Each distance has counted the temperature as if it lay in a gap. Beyond all the logs, it counts for more.
    beyond_c = excess(point.temperature_c, cell.coverage.temperature_c)
    least_growth = 1 + beyond_c * (1 / TEMPERATURE_REACH_C - 1 / GAP_REACH_C)
    return _smaller(least_growth + reduce(_smaller, distances), MOST_GROWTH)


def distance_from(region: CoveredRegion, point: OperatingPoint, capacity_ah: float, most_for_held: float) -> Scalar:
    """How many times the model error is added at this point, if this region is the nearest."""
    peak_a = _larger(max(map(abs, region.current_a)), SLOW_C_RATE * capacity_ah)
    by_current = excess(point.current_a, region.current_a) * (1 / peak_a)
    by_held = excess(point.held_current_a, region.held_current_a) * (HELD_GROWTH / (HELD_REACH_C_RATE * capacity_ah))
    by_temperature = excess(point.temperature_c, region.temperature_c) * (1 / GAP_REACH_C)
    # Scenarios often share all but their SOC. So that comes last, and the rest is added up once for all of them.
    by_all_but_soc = plus(by_current + _smaller(by_held, most_for_held), by_temperature)
    return by_all_but_soc + excess(point.soc, region.soc) * (1 / SOC_REACH)


def excess(value: Scalar, limits: tuple[float, float] | None) -> Scalar:
    """How far the value is outside the limits. It is 0 within them, and without any."""
    if limits is None:
        return 0.0
    return _larger(_larger(limits[0] - value, value - limits[1]), 0.0)


def temperature_gaps(coverage: Coverage) -> Iterator[tuple[float, float]]:
    """The wide ranges of temperature that lie between the regions."""
    ranges = sorted(region.temperature_c or (-math.inf, math.inf) for region in coverage.regions)
    for warmest_c, (next_c, _) in zip(accumulate((high for _, high in ranges), max), ranges[1:]):
        if next_c - warmest_c > WIDE_GAP_C:
            yield warmest_c, next_c


def _end_of_discharge(cell: Cell, point: OperatingPoint) -> Scalar:
    """The growth below the knee, where the voltage collapses. That happens only while the cell is being discharged."""
    assert cell.coverage
    slow_a = SLOW_C_RATE * cell.capacity_ah
    discharges = (region for region in cell.coverage.regions if region.held_current_a[1] > 0)
    knees = (_chosen(region.current_a[1] > slow_a, knee_above(region.soc[0]), KNEE_SOC) for region in discharges)
    knee = reduce(_smaller, knees, KNEE_SOC)
    below_knee = _between_zero_and((knee - point.soc) * (1 / KNEE_REACH), MOST_KNEE_GROWTH)
    return below_knee * _between_zero_and(point.held_current_a * (1 / slow_a), 1.0)


def _between_zero_and(value: Scalar, most: float) -> Scalar:
    return _smaller(_larger(value, 0.0), most)


def _larger(a: Scalar, b: Scalar) -> Scalar:
    return _chosen(a > b, a, b)


def _smaller(a: Scalar, b: Scalar) -> Scalar:
    return _chosen(a < b, a, b)


def _chosen(is_first: Scalar, a: Scalar, b: Scalar) -> Scalar:
    """`algebra.select`, but NumPy's arrays stay in NumPy."""
    if is_constant(is_first):
        return a if is_first else b
    return (jnp if isinstance(is_first, jax.Array) else np).where(is_first, a, b)
