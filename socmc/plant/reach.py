"""How far a scenario takes the true cell. It is recorded at every sample, and verdicts go by this record alone."""

import math
from functools import reduce
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from socmc.algebra import kept_unless, select, shared, widened
from socmc.array_types import Columns, MinMax, Scalar
from socmc.cell.growth import has_regions, held_after_sleep, held_after_step
from socmc.cell.regions import CellCondition, margins_from_nearest
from socmc.plant.setup import PlantSetup
from socmc.plant.truth import Truth

QUANTITIES = ("soc", "current_a", "temperature_c")
"""The results have the columns `least_` and `most_` of each."""
_NOT_YET = (math.inf, -math.inf)


class OutsideRegions(NamedTuple):
    """The samples at which a fitted cell was outside the regions of its logs."""

    held_current_a: Scalar = 0.0
    samples: Scalar = 0.0
    first: Scalar = math.inf
    """The time of the first one, in sampling periods."""
    margins: Scalar = 0.0
    """How far outside the `furthest` one was."""
    furthest: CellCondition = CellCondition(0.0, 0.0, 0.0)


class Reach(NamedTuple):
    """In a pack, the ranges are over all its cells."""

    soc: MinMax
    current_a: MinMax
    """It always includes 0."""
    temperature_c: MinMax | None
    """None for a log, whose cell may have had a temperature that the model does not follow."""
    outside: OutsideRegions | None
    balanced_samples: Scalar | None


class ReachRecorder:
    """`constant_c` is the cell's temperature, or None if that can change."""

    def __init__(self, setup: PlantSetup, constant_c: Scalar | None) -> None:
        self._setup = setup
        self._constant_c = None if setup.pack else constant_c

    def start(self) -> Reach:
        setup = self._setup
        temperature_c = _NOT_YET if self._constant_c is None else (self._constant_c, self._constant_c)
        return Reach(
            soc=_NOT_YET,
            current_a=(0.0, 0.0),
            temperature_c=None if setup.recording else temperature_c,
            outside=OutsideRegions() if has_regions(setup.cell) and not setup.followed else None,
            balanced_samples=0.0 if setup.pack and setup.pack.balancing_a and not setup.recording else None,
        )

    def after_tick(self, reach: Reach, truth: Truth, clock: Scalar, live: Scalar) -> Reach:
        """`live` is 1 for a sample, and else 0. `clock` is the time in sampling periods."""
        nan_unless_live = jnp.where(shared(live) > 0, 0.0, math.nan)  # Adding it is cheaper than a choice.

        def with_sampled(extent: MinMax, values: tuple[Scalar, ...]) -> MinMax:
            return reduce(widened, (value + nan_unless_live for value in values), extent)

        socs = truth.spread.soc if truth.spread else (truth.soc,)
        reach = reach._replace(soc=with_sampled(reach.soc, socs))
        reach = reach._replace(current_a=with_sampled(reach.current_a, (truth.current_a,)))
        if reach.temperature_c and self._constant_c is None:
            degrees = truth.cells_c or (truth.temperature_c,)
            reach = reach._replace(temperature_c=with_sampled(reach.temperature_c, degrees))
        if reach.balanced_samples is not None:
            reach = reach._replace(balanced_samples=reach.balanced_samples + live * truth.is_balancing)
        if reach.outside:
            outside = self._outside(reach.outside, truth._replace(soc=socs[0]), clock)
            reach = reach._replace(outside=kept_unless(live > 0, outside, reach.outside))
        return reach

    def after_sleep(self, reach: Reach, slept_s: Scalar) -> Reach:
        if not reach.outside:
            return reach
        held_a = held_after_sleep(reach.outside.held_current_a, slept_s)
        return reach._replace(outside=reach.outside._replace(held_current_a=held_a))

    def _outside(self, before: OutsideRegions, truth: Truth, clock: Scalar) -> OutsideRegions:
        """A sample of a log that has no voltage asks nothing of the model."""
        held_a = held_after_step(before.held_current_a, truth.current_a, self._setup.period_s)
        now = CellCondition(truth.soc, held_a, truth.temperature_c)
        margins = shared(select(truth.has_voltage, margins_from_nearest(self._setup.cell, now), 0.0))
        is_outside = margins > 1
        return OutsideRegions(
            held_a,
            before.samples + jnp.where(is_outside, 1.0, 0.0),
            jnp.where(is_outside & (clock < before.first), clock, before.first),
            *kept_unless(margins > before.margins, (margins, now), (before.margins, before.furthest)),
        )


def reach_columns(reach: Reach, period_s: float) -> Columns:
    """The result columns, from the final records of many scenarios in NumPy."""
    columns: Columns = {}
    for quantity in QUANTITIES:
        if extent := getattr(reach, quantity):
            columns |= {f"least_{quantity}": extent[0], f"most_{quantity}": extent[1]}
    if outside := reach.outside:
        was_outside = outside.samples > 0
        details = {"first_outside_data_s": outside.first * period_s}
        details |= {f"furthest_{name}": values for name, values in outside.furthest._asdict().items()}
        columns["outside_data_s"] = outside.samples * period_s
        columns |= {name: np.where(was_outside, values, np.nan) for name, values in details.items()}
    if reach.balanced_samples is not None:
        columns["balanced_s"] = reach.balanced_samples * period_s
    return columns
