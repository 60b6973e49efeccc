"""Finding which further test would reduce the model error the most.

Each possible test also represents a use of the cell. The doubt is the model error that such a use adds by leaving the
regions that the logs cover, averaged over all those uses. A test reduces it by adding a region.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd

from socmc.array_types import Scalar
from socmc.cell.growth import OperatingPoint, growth_by_distance, held_currents, temperature_gaps
from socmc.cell.model import ROOM_TEMPERATURE_C, Model
from socmc.cell.spec import Cell
from socmc.cell.uncertainty import Coverage
from socmc.identify.inputs.samples import SAME_TEMPERATURE_C
from socmc.identify.results.coverage import region_around

_STEP_S = 20.0
_LOWEST_SOC = 0.1
"""Below this, a test would mostly show the end of the discharge."""
_LEAST_PEAK_C_RATE = 2.0
_COLDEST_CHARGE_C = 10.0
"""No colder charge is advised, since it may plate lithium."""


class _Test(NamedTuple):
    description: str
    points: OperatingPoint


class _Use(NamedTuple):
    """The part of a test in which the cell stays above its cut-off."""

    points: OperatingPoint
    error_v: np.ndarray
    """The size of the model error at each point, before any growth."""


def ranked_tests(cell: Cell) -> pd.DataFrame:
    """Return a row for each test, best first, with the doubt now and after that test."""
    tests = list(_possible_tests(cell))
    uses = {test.description: use for test, use in zip(tests, _uses(cell, tests)) if use.error_v.size}

    def doubt_v(known: Cell) -> float:
        added_v = [use.error_v * np.sqrt(growth_by_distance(known, use.points) ** 2 - 1) for use in uses.values()]
        return float(np.mean([each_v.mean() for each_v in added_v])) if uses else 0.0

    table = pd.DataFrame({"test": list(uses)}, dtype=str)
    table["doubt_now_v"] = doubt_v(cell)
    table["doubt_after_v"] = np.array([doubt_v(_after(cell, use.points)) for use in uses.values()])
    return table.sort_values("doubt_after_v", kind="stable", ignore_index=True)


def _possible_tests(cell: Cell) -> Iterator[_Test]:
    assert cell.coverage
    peak = max(cell.coverage.current_a[1] / cell.capacity_ah, _LEAST_PEAK_C_RATE)
    cycles = {
        "A steady discharge at 1 C from full to empty": np.array([1.0]),
        "A steady charge at 0.5 C from empty to full": np.array([-0.5]),
        f"Pulses of 20 s at {peak:.1f} C, one every 3 minutes, from full to empty": np.repeat([peak, 0.0], [1, 8]),
    }
    for description, cycle in cycles.items():
        if not cell.coverage.temperature_c:
            yield _Test(description, _points_of(cycle, cell.capacity_ah, ROOM_TEMPERATURE_C))
        for degrees in _temperatures_c(cell.coverage, _COLDEST_CHARGE_C if cycle[0] < 0 else -np.inf):
            yield _Test(f"{description}, at {degrees} °C", _points_of(cycle, cell.capacity_ah, degrees))


def _temperatures_c(coverage: Coverage, coldest_c: float) -> list[int]:
    """Return where the coldest log began, where the warmest did, and the middle of each wide gap."""
    starts_c = [region.temperature_c[0] for region in coverage.regions if region.temperature_c]
    if not starts_c:
        return []
    middles_c = [sum(gap) / 2 for gap in temperature_gaps(coverage)]
    chosen: list[int] = []
    for degrees in (max(starts_c), *middles_c, min(starts_c)):
        allowed_c = round(max(degrees, coldest_c))
        if all(abs(allowed_c - other_c) >= SAME_TEMPERATURE_C for other_c in chosen):
            chosen.append(allowed_c)
    return sorted(chosen)


def _points_of(cycle: np.ndarray, capacity_ah: float, degrees: float) -> OperatingPoint:
    """Repeat a cycle of C-rates over the range of SOC."""
    steps = int((1 - _LOWEST_SOC) * 3600 / (_STEP_S * abs(cycle.mean())))
    c_rate = np.resize(cycle, steps)
    soc = (1.0 if cycle[0] > 0 else _LOWEST_SOC) - (np.cumsum(c_rate) - c_rate) * _STEP_S / 3600
    current_a = c_rate * capacity_ah
    return OperatingPoint(soc, current_a, held_currents(current_a, np.full(steps, _STEP_S)), np.full(steps, degrees))


def _uses(cell: Cell, tests: list[_Test]) -> Iterator[_Use]:
    """The RC pairs are taken to have settled at the held current, which is near enough for the size of an error."""
    assert cell.model_error and cell.load_error

    def voltages(point: OperatingPoint) -> tuple[Scalar, Scalar]:
        model = Model(cell, _STEP_S, point.temperature_c)
        x = model.settled(point.soc, point.held_current_a)
        return model.ocv(point.soc)[0], model.voltage(x, point.current_a, model.parameters(point.soc))

    every_point = OperatingPoint(*map(np.concatenate, zip(*(test.points for test in tests))))
    ends = np.cumsum([len(test.points.soc) for test in tests])[:-1]
    by_test = (np.split(np.asarray(each_v), ends) for each_v in jax.jit(jax.vmap(voltages))(every_point))
    for test, ocv_v, voltage_v in zip(tests, *by_test):
        # A cycler would stop at the cut-off.
        is_run = np.minimum.accumulate(voltage_v) > (cell.cutoff_v or 0.0)
        error_v = np.hypot(cell.model_error.rms_v, cell.load_error.share * (ocv_v - voltage_v))
        yield _Use(OperatingPoint(*(values[is_run] for values in test.points)), error_v[is_run])


def _after(cell: Cell, measured: OperatingPoint) -> Cell:
    """Return the cell with the coverage that it would have if these points had been fitted too."""
    assert cell.coverage
    region, range_c = region_around(measured), cell.coverage.temperature_c
    if range_c:
        range_c = min(range_c[0], measured.temperature_c[0]), max(range_c[1], measured.temperature_c[0])
    return replace(
        cell, coverage=replace(cell.coverage, temperature_c=range_c, regions=(*cell.coverage.regions, region))
    )
