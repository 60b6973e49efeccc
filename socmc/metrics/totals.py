"""The sums and counters from which every metric follows. They are carried through the loop, one sample at a time."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from socmc.algebra import compensated_add, kept_unless, shared
from socmc.array_types import Flag, Scalar, Tree
from socmc.estimators.guard import RUNAWAY_SOC
from socmc.plant.reach import Reach
from socmc.plant.sequencing.sequenced_plant import RunStatus

DIVERGED_ERROR = 1.0
"""An estimate that ends further than this from the truth has diverged, even if it is finite."""
BAND_SHARPNESS = 6
"""x^6 / (1 + x^6) is the smooth form of "an error of x bands is outside the band". It passes 1/2 at the band."""
MOST_BANDS = 100.0
"""A limit on x that keeps that power within float32."""
CRASHED, TIMED_OUT = 1, 2


class PassRule(NamedTuple):
    """A scenario passes if its error stays within the band from the deadline on."""

    band: Scalar
    deadline: Scalar
    """In sampling periods."""


class ScoredSample(NamedTuple):
    """One tick of one estimator, ready to be counted."""

    error: Scalar
    residual_v: Scalar
    live: Scalar
    """1 for a sample, and 0 while the scenario waits or once it is over."""
    has_voltage: Scalar | None
    variance: Scalar | None
    set_aside: Scalar | None = None
    """1 if the guard found a bad reading, and else 0. It is None without a guard."""
    clock: Scalar | None = None
    """As in `Signals`."""
    fault_end: Scalar | None = None
    """As in `Signals`."""
    health: dict[str, Scalar] | None = None
    """The errors of the estimated capacity and resistance, by their result column."""
    cell_error: Scalar = None
    """In a pack, the size of the worst cell's error; and else None."""
    soc_true: Scalar = None
    """Only scenarios with their own clock need it."""


class Sums(NamedTuple):
    """Sums of the error. They restart in each segment of the run, and the segments are added with compensation."""

    squared: Scalar = 0.0
    absolute: Scalar = 0.0
    squared_converged: Scalar = 0.0
    """From the first sample inside the band on."""
    squared_residual: Scalar = 0.0
    squared_late: Scalar = 0.0
    """From the deadline on."""
    squared_change_late: Scalar = 0.0
    """Of the error's change since the sample before."""
    outside: Scalar | None = None
    """A smooth count of the samples outside the band. Only tuning keeps it."""


TUNING_SUMS = Sums(outside=0.0)


class OwnClockCounters(NamedTuple):
    """These follow from the other counters where time is a count of samples, but not where there is sleep."""

    converged: Scalar = 0.0
    """A count of samples."""
    back_inside: Scalar = 0.0
    """The time of the sample after the last one outside the band."""
    late: Scalar = 0.0
    """A count of the samples from the deadline on."""


class FailureCounters(NamedTuple):
    """When and how a scenario leaves the band after the deadline. Only those with their own clock have this."""

    first: Scalar = math.inf
    first_soc: Scalar = 0.0
    """The true SOC at that time."""
    worst_beyond_3_sigma: Scalar | None = None


class Counters(NamedTuple):
    """Maxima, counts and last values, which rounding does not wear down. Times are in sampling periods."""

    worst: Scalar = 0.0
    worst_converged: Scalar = 0.0
    worst_late: Scalar = 0.0
    first_inside: Scalar = math.inf
    last_outside: Scalar = -1.0
    samples: Scalar = 0.0
    last_error: Scalar = 0.0
    voltages: Scalar | None = None
    """A count of the samples that have a voltage."""
    within_3_sigma: Scalar | None = None
    """A count of samples. It is NaN once a variance has been negative."""
    set_aside: Scalar | None = None
    largest_jump: Scalar = 0.0
    fault_end: Scalar | None = None
    """-1 unless a fault has acted."""
    health: dict[str, Scalar] | None = None
    """As at the last sample."""
    own_clock: OwnClockCounters | None = None
    failure: FailureCounters | None = None
    cell_errors: tuple[Scalar, Scalar] | None = None
    """The worst cell's largest error after the deadline, and its last error."""


class Totals(NamedTuple):
    """All that is known of one estimator in one scenario."""

    sums: Sums
    counters: Counters
    halted: Scalar | None = None
    """For an estimator outside JAX: `CRASHED`, `TIMED_OUT` or 0. From a halt on, its estimates are NaN."""
    status: RunStatus | None = None
    reach: Reach | None = None


class RunningTotals(NamedTuple):
    """What is carried from one segment to the next."""

    totals: Totals
    lost: Sums
    """What rounding has lost from the sums."""


def first_totals(
    scored: ScoredSample, zero: Sums, status: RunStatus | None = None, reach: Reach | None = None
) -> RunningTotals:
    """The totals before the first sample. Only the structure of `scored`, `status` and `reach` matters."""

    def zeros(tree: Tree) -> Tree:
        return jax.tree.map(lambda _: 0.0, tree)

    counters = Counters(
        voltages=zeros(scored.has_voltage),
        within_3_sigma=zeros(scored.variance),
        set_aside=zeros(scored.set_aside),
        fault_end=None if scored.fault_end is None else -1.0,
        health=zeros(scored.health),
        own_clock=None if scored.clock is None else OwnClockCounters(),
        failure=None if scored.clock is None else FailureCounters(worst_beyond_3_sigma=zeros(scored.variance)),
        cell_errors=None if scored.cell_error is None else (0.0, 0.0),
    )
    return RunningTotals(Totals(zero, counters, status=zeros(status), reach=zeros(reach)), zero)


def count(sums: Sums, last: Counters, scored: ScoredSample, tick: Scalar, rule: PassRule) -> tuple[Sums, Counters]:
    """Add the tick with this number."""
    live = scored.live > 0
    time = tick if scored.clock is None else scored.clock
    error = shared(jnp.where(live, scored.error, last.last_error))
    size = abs(error) * scored.live
    change = error - last.last_error
    outside = size > rule.band
    if last.own_clock:
        first_inside = shared(jnp.where(outside | ~live | (last.first_inside < time), last.first_inside, time))
        change = jnp.where(last.samples > 0, change, 0.0)
    else:  # Ticks past the end look inside, so `first_inside` counts only where it is below `samples`.
        first_inside = jnp.where(outside | (last.first_inside < time), last.first_inside, time)
    size_converged = jnp.where(first_inside > time, 0.0, size)
    late = jnp.where(time >= rule.deadline, 1.0, 0.0)

    within_3_sigma = last.within_3_sigma
    if within_3_sigma is not None and scored.variance is not None:
        otherwise = jnp.where(scored.variance >= 0, 0.0, math.nan)
        within_3_sigma += jnp.where(live, jnp.where(size * size <= 9 * scored.variance, 1.0, otherwise), 0.0)
    size_late = size * late
    change_late = change * jnp.where(time > 0, late, 0.0)
    smoothly_outside = sums.outside
    if smoothly_outside is not None:
        ratio = jnp.minimum(size / rule.band, MOST_BANDS) ** BAND_SHARPNESS
        smoothly_outside += ratio / (1 + ratio)
    cell_errors = last.cell_errors and (
        _larger(last.cell_errors[0], jnp.where(live, scored.cell_error, 0.0) * late),
        jnp.where(live, scored.cell_error, last.cell_errors[1]),
    )
    own_clock = last.own_clock and OwnClockCounters(
        converged=last.own_clock.converged + jnp.where(first_inside > time, 0.0, scored.live),
        back_inside=jnp.where(live & (abs(last.last_error) > rule.band), time, last.own_clock.back_inside),
        late=last.own_clock.late + late * scored.live,
    )

    sums = Sums(
        squared=sums.squared + size * size,
        absolute=sums.absolute + size,
        squared_converged=sums.squared_converged + size_converged * size_converged,
        squared_residual=sums.squared_residual + jnp.where(live, scored.residual_v, 0.0) ** 2,
        squared_late=sums.squared_late + size_late * size_late,
        squared_change_late=sums.squared_change_late + change_late * change_late,
        outside=smoothly_outside,
    )
    counters = Counters(
        worst=_larger(last.worst, size),
        worst_converged=_larger(last.worst_converged, size_converged),
        worst_late=_larger(last.worst_late, size_late),
        first_inside=first_inside,
        last_outside=jnp.where(outside, time, last.last_outside),
        samples=last.samples + scored.live,
        last_error=error,
        voltages=None if last.voltages is None else last.voltages + scored.has_voltage * scored.live,
        within_3_sigma=within_3_sigma,
        set_aside=None if last.set_aside is None else last.set_aside + scored.set_aside * scored.live,
        largest_jump=_larger(last.largest_jump, abs(change) * jnp.where(time > rule.deadline, 1.0, 0.0)),
        fault_end=jax.tree.map(
            lambda new, old: jnp.where(live & (new > old), new, old), scored.fault_end, last.fault_end
        ),
        health=jax.tree.map(lambda new, old: jnp.where(live, new, old), scored.health, last.health),
        own_clock=own_clock,
        failure=last.failure and _failure(last.failure, scored, size_late, rule),
        cell_errors=cell_errors,
    )
    return sums, counters


def _failure(last: FailureCounters, scored: ScoredSample, late_size: Scalar, rule: PassRule) -> FailureCounters:
    is_first = (late_size > rule.band) & (scored.clock < last.first)
    worst = last.worst_beyond_3_sigma
    if worst is not None and scored.variance is not None:
        worst = _larger(worst, jnp.where(late_size * late_size > 9 * scored.variance, late_size, 0.0))
    return FailureCounters(*kept_unless(is_first, (scored.clock, scored.soc_true), (last.first, last.first_soc)), worst)


def _larger(a: Scalar, b: Scalar) -> Scalar:
    """This is cheaper than `jnp.maximum`, which also passes NaN on. Here the sums do that."""
    return jnp.where(a > b, a, b)


def with_segment(running: RunningTotals, segment: Totals, *, guarded: bool) -> RunningTotals:
    """Add the sums of one segment, and take the rest of its totals as they stand at its end.

    A `guarded` estimator has failed for good wherever its exported C might have restarted.
    """
    sums = segment.sums
    if guarded:
        sums = sums._replace(squared=jnp.where(segment.counters.worst > RUNAWAY_SOC - 1, math.nan, sums.squared))
    terms = (running.totals.sums, running.lost, sums)
    total = jax.tree.map(lambda *each: compensated_add(*each)[0], *terms)
    lost = jax.tree.map(lambda *each: compensated_add(*each)[1], *terms)
    return RunningTotals(segment._replace(sums=total), lost)


def as_if_guarded(totals: Totals) -> Totals:
    """NumPy totals with the counts that the guard adds, for scenarios in which it had nothing to do."""
    counters = totals.counters
    voltages = counters.samples.copy() if counters.voltages is None else counters.voltages
    return totals._replace(counters=counters._replace(voltages=voltages, set_aside=np.zeros_like(counters.samples)))


def late_samples(counters: Counters, rule: PassRule) -> Scalar:
    """The number of samples from the deadline on. It is 0 or less if the run ended sooner."""
    return counters.own_clock.late if counters.own_clock else counters.samples - rule.deadline


def is_finite(totals: Totals) -> Flag:
    """Whether the estimator has not diverged."""
    has_finite_sums = (totals.sums.squared < math.inf) & (totals.sums.squared_residual < math.inf)
    return has_finite_sums & (abs(totals.counters.last_error) <= DIVERGED_ERROR)


def is_ok(totals: Totals) -> Flag:
    """Whether the estimator has not diverged, and has never reported a negative variance."""
    within = totals.counters.within_3_sigma
    return is_finite(totals) & (True if within is None else within >= 0)
