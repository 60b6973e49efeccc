"""From an estimator's SOC for each cell to the pack's SOC, and to the worst cell's error."""

import jax.numpy as jnp

from socmc.array_types import Array, Scalar
from socmc.cell.pack import Pack, PackCharge
from socmc.estimators.base import Estimate
from socmc.numerics.cell_loop import FIRST_LEAST, LARGEST, MIN_MAX, SUM, Numbered, Terms, cell_numbers, over_cells
from socmc.sensors.signals import Signals


def worst_cell_error(signals: Signals, soc: Scalar) -> Scalar | None:
    """The worst cell's error if all cells are given this one SOC. It is None in a log, which has no cell's truth."""
    if not signals.spread:
        return None
    return jnp.maximum(*(abs(soc - true_soc) for true_soc in signals.spread.soc))


def pack_estimate(pack: Pack, signals: Signals, estimate: Estimate, socs: Array) -> tuple[Estimate, Scalar | None]:
    """The estimate with the pack's scored SOC and with the cells' spread; and the worst cell's error.

    `socs` is None if all cells have the estimate's SOC. No estimator knows the capacities, so they count as equal.
    """
    assert signals.cells
    if socs is None:
        return estimate, worst_cell_error(signals, estimate.soc)

    def terms(cell: tuple[Scalar, Scalar | None, Scalar]) -> tuple[None, Terms]:
        soc, true_soc, number = cell
        error = 0.0 if true_soc is None else abs(soc - true_soc)
        return None, {"ends": soc, "sum": soc, "lowest": Numbered(soc, number), "error": error}

    reductions = {"ends": MIN_MAX, "sum": SUM, "lowest": FIRST_LEAST, "error": LARGEST}
    found = over_cells(terms, (socs, signals.cells.soc, cell_numbers(pack.series)), reductions)[1]
    least, most = found["ends"]
    soc = PackCharge.of_equal_cells(least, found["sum"] / pack.series, most).scored(pack.score)
    soc = soc + 0 * found["sum"]  # The ends pass over a cell that is NaN, and the sum does not.
    spread = {"least_soc": least, "most_soc": most, "empties_first": found["lowest"].number}
    estimate = estimate._replace(soc=soc, parameters={**(estimate.parameters or {}), **spread})
    return estimate, None if signals.cells.soc is None else found["error"]
