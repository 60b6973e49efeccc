"""Dropping the SOC knots that a fitted resistance does not need. Each adds four operations to every step of a sweep."""

import math
from dataclasses import replace

import numpy as np

from socmc.cell.curves import Table
from socmc.cell.model import Model
from socmc.cell.spec import Cell, TauPair
from socmc.identify.inputs.samples import FitSamples

_MOST_SAMPLES = 5000


def with_fewer_knots(cell: Cell, samples: FitSamples, tolerance: np.ndarray) -> Cell:
    """One table may change the total resistance by the share `tolerance` at each sample, measured as an RMS."""
    tables = [r for r in (cell.r0_ohm, *(pair.r_ohm for pair in cell.rc)) if isinstance(r, Table) and r.soc]
    if not tables:
        return cell
    rows = np.arange(0, len(tolerance), math.ceil(len(tolerance) / _MOST_SAMPLES))
    samples = samples.take(rows)

    # A pair that moves the surface SOC also acts through the OCV, so its effect on the voltage is more than 1.
    model = Model(cell, 1.0, samples.assumed_temperature_c)
    voltage_gradient = model.gradient_at_slope(model.ocv(samples.soc)[1])
    of_pairs = model.states.rc_of(voltage_gradient)[: len(tables) - 1]
    effects = [np.ones(len(rows)), *(-np.asarray(slope) for slope in of_pairs)]
    total_ohm = np.sum([effect * _at_samples(table, samples) for table, effect in zip(tables, effects)], axis=0)
    tolerance_ohm = tolerance[rows] * total_ohm

    r0, *r = (_simplified(table, samples, effect, tolerance_ohm) for table, effect in zip(tables, effects))
    rc = tuple(replace(pair, r_ohm=table) for pair, table in zip(cell.rc, r) if isinstance(pair, TauPair))
    return replace(cell, r0_ohm=r0, rc=rc)


def _simplified(table: Table, samples: FitSamples, effect: np.ndarray, tolerance_ohm: np.ndarray) -> Table:
    """Keep only the two end knots if that is enough. Otherwise, drop the least useful knot while that is allowed."""
    wanted_ohm = _at_samples(table, samples)

    def error(simpler: Table) -> float:
        return float(np.mean((effect * (_at_samples(simpler, samples) - wanted_ohm) / tolerance_ohm) ** 2))

    ends_only = _only_knots(table, [0, -1])
    if error(ends_only) <= 1:
        return ends_only
    while len(table.soc) > 2:
        knots = np.arange(len(table.soc))
        best = min((_only_knots(table, np.delete(knots, knot).tolist()) for knot in knots), key=error)
        if error(best) > 1:
            break
        table = best
    return table


def _at_samples(table: Table, samples: FitSamples) -> np.ndarray:
    weights = (np.interp(samples.soc, table.soc, row) for row in np.eye(len(table.soc)))
    at_knots = table.row(samples.assumed_temperature_c)
    return np.sum([np.asarray(value) * weight for value, weight in zip(at_knots, weights)], axis=0)


def _only_knots(table: Table, knots: list[int]) -> Table:
    soc = tuple(table.soc[knot] for knot in knots)
    return replace(table, soc=soc, values=tuple(tuple(row[knot] for knot in knots) for row in table.values))
