"""The error metrics: accumulated in the scan's carry, then turned into result columns."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from socmc.algebra import Scalar, add, compensated_add, shared
from socmc.estimators.guard import RUNAWAY_SOC

DIVERGED_ERROR = 1.0
"""An estimate that ends further than this from the truth has diverged, even if it is finite."""
CRASHED, TIMED_OUT = 1, 2


class Scored(NamedTuple):
    """One sample, ready to be counted. After the run's end `live` is 0."""

    error: Scalar
    residual_v: Scalar
    live: Scalar
    has_voltage: Scalar | None
    variance: Scalar | None
    set_aside: Scalar | None = None
    """1 if the guard found a bad reading, or else 0; None without a guard."""


class TuningSums(NamedTuple):
    """What only a tuning objective needs."""

    squared_late: Scalar = 0.0
    squared_change_late: Scalar = 0.0
    outside: Scalar = 0.0
    """A smooth count of the samples outside the band."""


class Sums(NamedTuple):
    """These restart in each segment of the run and are totalled with compensation."""

    squared: Scalar = 0.0
    absolute: Scalar = 0.0
    squared_converged: Scalar = 0.0
    squared_residual: Scalar = 0.0
    tuning: TuningSums | None = None


class Marks(NamedTuple):
    """Maxima and counts, which rounding does not wear down."""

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


class Totals(NamedTuple):
    sums: Sums
    marks: Marks
    halted: Scalar | None = None
    """Of an estimator outside JAX: `CRASHED`, `TIMED_OUT` or 0. From a halt on, its estimates are NaN."""


class Tally(NamedTuple):
    """What is carried from one segment to the next."""

    totals: Totals
    lost: Sums
    """To rounding, from the sums."""


def first_tally(scored: Scored, zero: Sums) -> Tally:
    """For samples like this one."""
    optional = {"voltages": scored.has_voltage, "within_3_sigma": scored.variance, "set_aside": scored.set_aside}
    return Tally(Totals(zero, Marks(**{name: 0.0 for name, value in optional.items() if value is not None})), zero)


def count(sums: Sums, marks: Marks, scored: Scored, k: Scalar, band: Scalar, deadline: Scalar) -> tuple[Sums, Marks]:
    """Add sample number `k`."""
    live = scored.live > 0
    error = shared(jnp.where(live, scored.error, marks.error))
    size = abs(error) * scored.live
    outside = size > band
    # Samples past the end look inside, so `first_inside` counts only where it is below `samples`.
    first_inside = jnp.where(outside | (marks.first_inside < k), marks.first_inside, k)
    converged = jnp.where(first_inside > k, 0.0, size)
    within = marks.within_3_sigma
    if within is not None and scored.variance is not None:
        otherwise = jnp.where(scored.variance >= 0, 0.0, math.nan)
        within = within + jnp.where(live, jnp.where(size * size <= 9 * scored.variance, 1.0, otherwise), 0.0)
    tuning = sums.tuning
    if tuning:
        late, ratio = jnp.where(k >= deadline, 1.0, 0.0), jnp.minimum(size / band, 100.0) ** 6
        change = jnp.where(k > 0, error - marks.error, 0.0)
        tuning = TuningSums(*add(tuning, (late * size * size, late * change**2, ratio / (1 + ratio))))
    return Sums(
        sums.squared + size * size,
        sums.absolute + size,
        sums.squared_converged + converged * converged,
        sums.squared_residual + jnp.where(live, scored.residual_v, 0.0) ** 2,
        tuning,
    ), Marks(
        _larger(marks.worst, size),
        _larger(marks.worst_converged, converged),
        _larger(marks.worst_late, size * jnp.where(k >= deadline, 1.0, 0.0)),
        first_inside,
        jnp.where(outside, k, marks.last_outside),
        marks.samples + scored.live,
        error,
        None if marks.voltages is None else marks.voltages + scored.has_voltage * scored.live,
        within,
        None if marks.set_aside is None else marks.set_aside + scored.set_aside * scored.live,
    )


def _larger(a: Scalar, b: Scalar) -> Scalar:
    """Cheaper than `jnp.maximum`, which also passes NaN on; here the sums do that."""
    return jnp.where(a > b, a, b)


def fold(tally: Tally, segment: Sums, marks: Marks, *, guarded: bool = False) -> Tally:
    """Add a segment's sums. `marks` are as they stand at its end.

    A `guarded` estimator has failed for good wherever its exported C might have restarted.
    """
    if guarded:
        segment = segment._replace(squared=jnp.where(marks.worst > RUNAWAY_SOC - 1, math.nan, segment.squared))
    total, lost = (
        jax.tree.map(lambda *terms, j=j: compensated_add(*terms)[j], tally.totals.sums, tally.lost, segment)
        for j in range(2)
    )
    return Tally(Totals(total, marks), lost)


def as_if_guarded(totals: Totals) -> Totals:
    """NumPy totals with the counts that the guard adds, for scenarios in which it had nothing to do."""
    marks = totals.marks
    voltages = marks.samples.copy() if marks.voltages is None else marks.voltages
    return totals._replace(marks=marks._replace(voltages=voltages, set_aside=np.zeros_like(marks.samples)))


def _is_finite(totals: Totals) -> Scalar:
    sums = totals.sums
    return (sums.squared < math.inf) & (sums.squared_residual < math.inf) & (abs(totals.marks.error) <= DIVERGED_ERROR)


def is_sound(totals: Totals) -> Scalar:
    """Whether the scenario's status is ok."""
    within = totals.marks.within_3_sigma
    return _is_finite(totals) & (True if within is None else within >= 0)


def _statuses(totals: Totals) -> np.ndarray:
    halted = 0 if totals.halted is None else totals.halted
    cases = {
        "ok": is_sound(totals),
        "crashed": halted == CRASHED,
        "timed_out": halted == TIMED_OUT,
        "invalid_covariance": _is_finite(totals),
    }
    return np.select(list(cases.values()), list(cases), "diverged")


def columns(totals: Totals, period_s: float, deadline: int) -> dict[str, np.ndarray]:
    """The result columns, from NumPy totals. NaN stands for null."""
    sums, marks, final = totals.sums, totals.marks, totals.marks.error
    n, first = marks.samples, marks.first_inside
    converged, settled = first < n, marks.last_outside < n - 1
    ok = is_sound(totals)
    with np.errstate(all="ignore"):
        metrics = {
            "rmse": np.sqrt(sums.squared / n),
            "mae": sums.absolute / n,
            "max_abs_error": marks.worst,
            "final_error": final,
            "iae": sums.absolute * period_s,
            "ise": sums.squared * period_s,
            "convergence_time_s": np.where(converged, first.astype(float) * period_s, np.nan),
            "settling_time_s": np.where(settled, (marks.last_outside.astype(float) + 1) * period_s, np.nan),
            "rmse_converged": np.where(converged, np.sqrt(sums.squared_converged / (n - first)), np.nan),
            "max_abs_error_converged": np.where(converged, marks.worst_converged, np.nan),
            # A run that ends before the deadline is judged on its last sample.
            "max_abs_error_after_deadline": np.maximum(marks.worst_late, abs(final)),
            "voltage_rmse_v": np.sqrt(sums.squared_residual / (n if marks.voltages is None else marks.voltages)),
            "within_3_sigma": n * np.nan if marks.within_3_sigma is None else marks.within_3_sigma / n,
        }
    return {
        "status": _statuses(totals),
        **{name: np.where(ok, values, np.nan) for name, values in metrics.items()},
        "duration_s": n.astype(float) * period_s,
        "passed": ok & settled & (marks.last_outside < deadline),
        "set_aside": n * np.nan if marks.set_aside is None else marks.set_aside,
    }
