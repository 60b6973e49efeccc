"""Dropping the SOC knots that a fitted resistance does not need. Each costs every step of a sweep four operations."""

from dataclasses import replace

import numpy as np

from socmc.cell.curves import Table
from socmc.cell.model import Model
from socmc.cell.spec import Cell, TauPair
from socmc.identify.data import Samples

_MOST_SAMPLES = 5000


def with_fewer_knots(cell: Cell, samples: Samples, allowed: np.ndarray) -> Cell:
    """`allowed` is, for each sample, the RMS change that one table may make in the total resistance, as a share."""
    rows = np.arange(0, len(allowed), -(-len(allowed) // _MOST_SAMPLES))
    soc, degrees = samples.soc[rows], samples.assumed_temperature_c[rows]

    def at_samples(table: Table) -> np.ndarray:
        hats = (np.interp(soc, table.soc, hat) for hat in np.eye(len(table.soc)))
        return np.sum([np.asarray(value) * hat for value, hat in zip(table.row(degrees), hats)], axis=0)

    tables = [r for r in (cell.r0_ohm, *(pair.r_ohm for pair in cell.rc)) if isinstance(r, Table) and r.soc]
    if not tables:
        return cell
    # A pair that moves the surface SOC also acts through the OCV.
    model = Model(cell, 1.0, degrees)
    effects = [
        np.ones(len(rows)),
        *(-np.asarray(h) for h in model.gradient_at_slope(model.ocv(soc)[1])[1 : len(tables)]),
    ]
    allowed_ohm = allowed[rows] * np.sum([effect * at_samples(table) for table, effect in zip(tables, effects)], axis=0)

    def thinned(table: Table, effect: np.ndarray) -> Table:
        wanted = at_samples(table)

        def error(trial: Table) -> float:
            return float(np.mean((effect * (at_samples(trial) - wanted) / allowed_ohm) ** 2))

        if error(ends := _at_knots(table, [0, -1])) <= 1:
            return ends
        while len(table.soc) > 2:
            knots = np.arange(len(table.soc))
            best = min((_at_knots(table, np.delete(knots, knot).tolist()) for knot in knots), key=error)
            if error(best) > 1:
                break
            table = best
        return table

    series, *pairs = map(thinned, tables, effects)
    rc = tuple(replace(pair, r_ohm=r) for pair, r in zip(cell.rc, pairs) if isinstance(pair, TauPair))
    return replace(cell, r0_ohm=series, rc=rc)


def _at_knots(table: Table, knots: list[int]) -> Table:
    soc, *rows = (tuple(values[knot] for knot in knots) for values in (table.soc, *table.values))
    return replace(table, soc=soc, values=tuple(rows))
