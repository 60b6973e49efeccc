"""Dropping the SOC knots that a fitted resistance does not need. Each adds operations to every step of a sweep."""

from dataclasses import replace

import numpy as np

from socmc.cell.curves import Table
from socmc.cell.spec import Cell, TauPair

_TOLERANCE = 0.01
"""Dropping knots may change a resistance by this share, at any knot and temperature.

Whether a knot is dropped can turn on a tiny change of the logs, so the resistances can jump by this much.
"""


def with_fewer_knots(cell: Cell) -> Cell:
    rc = tuple(replace(pair, r_ohm=_simplified(pair.r_ohm)) for pair in cell.rc if isinstance(pair, TauPair))
    return replace(cell, r0_ohm=_simplified(cell.r0_ohm), rc=rc)


def _simplified(parameter: float | Table) -> float | Table:
    """Drop the least useful knot for as long as the tolerance allows. Two are always kept."""
    if not isinstance(parameter, Table) or not parameter.soc:
        return parameter
    soc, values = np.array(parameter.soc), np.array(parameter.values)

    def change(knots: list[int]) -> float:
        return max(abs(np.interp(soc, soc[knots], row[knots]) / row - 1).max() for row in values)

    kept = list(range(len(soc)))
    while len(kept) > 2:
        fewer = min(([knot for knot in kept if knot != dropped] for dropped in kept), key=change)
        if change(fewer) > _TOLERANCE:
            break
        kept = fewer
    return replace(parameter, soc=tuple(soc[kept].tolist()), values=tuple(map(tuple, values[:, kept].tolist())))
