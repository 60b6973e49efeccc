"""The error metrics: accumulated in the scan's carry."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from socmc.algebra import add, compensated_add, shared
from socmc.array_types import Scalar
from socmc.estimators.guard import RUNAWAY_SOC
from socmc.plant.sequencing.sequenced_plant import Diary

DIVERGED_ERROR = 1.0
"""An estimate that ends further than this from the truth has diverged, even if it is finite."""
CRASHED, TIMED_OUT = 1, 2


class Scored(NamedTuple):
    """One sample, ready to be counted. After the run's end, or while the scenario idles, `live` is 0."""

    error: Scalar
    residual_v: Scalar
    live: Scalar
    has_voltage: Scalar | None
    variance: Scalar | None
    set_aside: Scalar | None = None
    """1 if the guard found a bad reading, or else 0; None without a guard."""
    clock: Scalar | None = None
    fault_end: Scalar | None = None
    """These two as in `Instant`."""
    health: dict[str, Scalar] | None = None
    """The errors of estimated parameters."""
    cell_error: Scalar = None
    """The size of the worst cell's, in a pack."""


class TuningSums(NamedTuple):
    """What only a tuning objective needs."""

    squared_late: Scalar = 0.0
    squared_change_late: Scalar = 0.0
    outside: Scalar = 0.0
    """A smooth count of the samples outside the band."""
    late: Scalar = 0.0
    """A count of samples."""


class Sums(NamedTuple):
    """These restart in each segment of the run and are totalled with compensation."""

    squared: Scalar = 0.0
    absolute: Scalar = 0.0
    squared_converged: Scalar = 0.0
    squared_residual: Scalar = 0.0
    tuning: TuningSums | None = None


class PacedMarks(NamedTuple):
    """What follows from the other marks where time is a count of samples, but not where there is sleep."""

    converged: Scalar = 0.0
    """A count of samples."""
    back_inside: Scalar = 0.0
    """The time of the sample after the last one outside the band."""


class Marks(NamedTuple):
    """Maxima and counts, which rounding does not wear down. Times are in sampling periods."""

    worst: Scalar = 0.0
    worst_converged: Scalar = 0.0
    worst_late: Scalar = 0.0
    first_inside: Scalar = math.inf
    last_outside: Scalar = -1.0
    samples: Scalar = 0.0
    error: Scalar = 0.0
    """The last."""
    voltages: Scalar | None = None
    within_3_sigma: Scalar | None = None
    """NaN once a variance has been negative."""
    set_aside: Scalar | None = None
    jump: Scalar = 0.0
    fault_end: Scalar | None = None
    """-1 unless a fault has acted."""
    health: dict[str, Scalar] | None = None
    """The last."""
    paced: PacedMarks | None = None
    cell_errors: tuple[Scalar, Scalar] | None = None
    """The worst cell's largest after the deadline, and its last."""


class Totals(NamedTuple):
    sums: Sums
    marks: Marks
    halted: Scalar | None = None
    """Of an estimator outside JAX: `CRASHED`, `TIMED_OUT` or 0. From a halt on, its estimates are NaN."""
    diary: Diary | None = None


class Tally(NamedTuple):
    """What is carried from one segment to the next."""

    totals: Totals
    lost: Sums
    """To rounding, from the sums."""


def first_tally(scored: Scored, zero: Sums, diary: Diary | None = None) -> Tally:
    """For samples like this one, and a diary like this."""

    def zeros(tree: Any) -> Any:
        return jax.tree.map(lambda _: 0.0, tree)

    marks = Marks(
        voltages=zeros(scored.has_voltage),
        within_3_sigma=zeros(scored.variance),
        set_aside=zeros(scored.set_aside),
        fault_end=None if scored.fault_end is None else -1.0,
        health=zeros(scored.health),
        paced=None if scored.clock is None else PacedMarks(),
        cell_errors=None if scored.cell_error is None else (0.0, 0.0),
    )
    return Tally(Totals(zero, marks, diary=zeros(diary)), zero)


def count(sums: Sums, marks: Marks, scored: Scored, k: Scalar, band: Scalar, deadline: Scalar) -> tuple[Sums, Marks]:
    """Add tick number `k`."""
    live, k = scored.live > 0, k if scored.clock is None else scored.clock
    error = shared(jnp.where(live, scored.error, marks.error))
    size, change = abs(error) * scored.live, error - marks.error
    outside = size > band
    if marks.paced:
        first_inside = shared(jnp.where(outside | ~live | (marks.first_inside < k), marks.first_inside, k))
        change = jnp.where(marks.samples > 0, change, 0.0)
    else:  # Samples past the end look inside, so `first_inside` counts only where it is below `samples`.
        first_inside = jnp.where(outside | (marks.first_inside < k), marks.first_inside, k)
    converged = jnp.where(first_inside > k, 0.0, size)
    late = jnp.where(k >= deadline, 1.0, 0.0)
    within = marks.within_3_sigma
    if within is not None and scored.variance is not None:
        otherwise = jnp.where(scored.variance >= 0, 0.0, math.nan)
        within = within + jnp.where(live, jnp.where(size * size <= 9 * scored.variance, 1.0, otherwise), 0.0)
    tuning = sums.tuning
    if tuning:
        ratio, squared_change = jnp.minimum(size / band, 100.0) ** 6, jnp.where(k > 0, change, 0.0) ** 2
        tuning = TuningSums(
            *add(tuning, (late * size * size, late * squared_change, ratio / (1 + ratio), late * scored.live))
        )
    cell_errors = marks.cell_errors and (
        _larger(marks.cell_errors[0], jnp.where(live, scored.cell_error, 0.0) * late),
        jnp.where(live, scored.cell_error, marks.cell_errors[1]),
    )
    paced = marks.paced and PacedMarks(
        converged=marks.paced.converged + jnp.where(first_inside > k, 0.0, scored.live),
        back_inside=jnp.where(live & (abs(marks.error) > band), k, marks.paced.back_inside),
    )
    return Sums(
        sums.squared + size * size,
        sums.absolute + size,
        sums.squared_converged + converged * converged,
        sums.squared_residual + jnp.where(live, scored.residual_v, 0.0) ** 2,
        tuning,
    ), Marks(
        worst=_larger(marks.worst, size),
        worst_converged=_larger(marks.worst_converged, converged),
        worst_late=_larger(marks.worst_late, size * late),
        first_inside=first_inside,
        last_outside=jnp.where(outside, k, marks.last_outside),
        samples=marks.samples + scored.live,
        error=error,
        voltages=None if marks.voltages is None else marks.voltages + scored.has_voltage * scored.live,
        within_3_sigma=within,
        set_aside=None if marks.set_aside is None else marks.set_aside + scored.set_aside * scored.live,
        jump=_larger(marks.jump, abs(change) * jnp.where(k > deadline, 1.0, 0.0)),
        fault_end=jax.tree.map(
            lambda new, old: jnp.where(live & (new > old), new, old), scored.fault_end, marks.fault_end
        ),
        health=jax.tree.map(lambda new, old: jnp.where(live, new, old), scored.health, marks.health),
        paced=paced,
        cell_errors=cell_errors,
    )


def _larger(a: Scalar, b: Scalar) -> Scalar:
    """Cheaper than `jnp.maximum`, which also passes NaN on; here the sums do that."""
    return jnp.where(a > b, a, b)


def fold(tally: Tally, segment: Sums, marks: Marks, diary: Diary | None = None, *, guarded: bool = False) -> Tally:
    """Add a segment's sums. `marks` and `diary` are as they stand at its end.

    A `guarded` estimator has failed for good wherever its exported C might have restarted.
    """
    if guarded:
        segment = segment._replace(squared=jnp.where(marks.worst > RUNAWAY_SOC - 1, math.nan, segment.squared))
    total, lost = (
        jax.tree.map(lambda *terms, j=j: compensated_add(*terms)[j], tally.totals.sums, tally.lost, segment)
        for j in range(2)
    )
    return Tally(Totals(total, marks, diary=diary), lost)


def as_if_guarded(totals: Totals) -> Totals:
    """NumPy totals with the counts that the guard adds, for scenarios in which it had nothing to do."""
    marks = totals.marks
    voltages = marks.samples.copy() if marks.voltages is None else marks.voltages
    return totals._replace(marks=marks._replace(voltages=voltages, set_aside=np.zeros_like(marks.samples)))


def is_finite(totals: Totals) -> Scalar:
    sums = totals.sums
    return (sums.squared < math.inf) & (sums.squared_residual < math.inf) & (abs(totals.marks.error) <= DIVERGED_ERROR)


def is_sound(totals: Totals) -> Scalar:
    """Whether the scenario's status is ok."""
    within = totals.marks.within_3_sigma
    return is_finite(totals) & (True if within is None else within >= 0)
