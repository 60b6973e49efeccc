"""From an estimator's SOC for each cell to the pack's, and to the worst cell's error."""

import math
from typing import Any

import jax.numpy as jnp
from jax import lax

from socmc.algebra import as_floats, widened
from socmc.array_types import Scalar
from socmc.cell.pack import Charges, Pack
from socmc.estimators.base import Estimate
from socmc.sensors.signals import Instant


def of_pack(pack: Pack, instant: Instant, estimate: Estimate, socs: Any) -> tuple[Estimate, Scalar | None]:
    """The estimate with the scored SOC and the cells' spread; and the worst cell's error, which a log cannot give.

    `socs` is None if all cells have the estimate's SOC. No estimator knows the capacities, so they count as equal.
    """
    assert instant.cells
    if socs is None:
        worst = instant.spread and jnp.maximum(*(abs(estimate.soc - soc) for soc in instant.spread.soc))
        return estimate, worst

    def gather(so_far: Any, cell: Any) -> Any:
        (extent, total, lowest, worst), (soc, true_soc, number) = so_far, cell
        error = 0.0 if true_soc is None else abs(soc - true_soc)
        lowest = jnp.where(soc < extent[0], number, lowest)
        return (widened(extent, soc), total + soc, lowest, jnp.where(error > worst, error, worst)), None

    cells = (socs, instant.cells.soc, jnp.arange(1.0, pack.series + 1))
    (least, most), total, lowest, worst = lax.scan(gather, as_floats(((math.inf, -math.inf), 0.0, 0.0, 0.0)), cells)[0]
    soc = Charges(least, total / pack.series, least, 1 - most).scored(pack.score)
    spread = {"least_soc": least, "most_soc": most, "empties_first": lowest}
    # The extremes pass over a cell that is not a number, and the sum does not.
    estimate = estimate._replace(soc=soc + 0 * total, parameters={**(estimate.parameters or {}), **spread})
    return estimate, None if instant.cells.soc is None else worst
