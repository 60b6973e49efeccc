"""The load before the start, which may have left the cell polarised.

The members of the bank are hypotheses about it. The first says that the cell had rested. The last says that the load
which is measured now had already lasted long. The load enters the voltage linearly, so all members share one
covariance, and their estimates differ by a known multiple of its row for the prior load. One filter serves them all.
"""

from functools import reduce
from typing import NamedTuple

import jax.numpy as jnp

from socmc.algebra import dot, kept_unless, scale, shared, times, total
from socmc.array_types import Flag, Scalar, Vector
from socmc.cell.model import Model, Parameters
from socmc.estimators.parts.coloured_noise import load_certainty

_JUDGED_FOR_S = 900.0
"""The members are compared for this long. A later load says nothing about the one before the start."""
_FIRST_SAMPLES_S = 1.0
"""The first sample may be one pulse of a drive. So the mean current counts by half after this time."""
_NEAR_FULL_SOC = 0.5
"""A full cell has had no discharge. So the expected one falls to 0 over this much SOC below full."""
_LOG_ODDS_OF_LOAD = 4.0
"""A cell that is under load at the start has almost always been so before. The voltage can overrule these odds."""
_LEAST_LOG_WEIGHT = -12.0
"""A member with less weight changes no estimate, and further evidence against it would only delay its return."""
_SETTLING_S = 5.0
"""The estimate of SOC settles within this time, and the pairs' resistances at the start are then taken as known.
If they went on following the estimate, a drifting SOC could explain why a flat voltage shows no relaxation."""


class PriorLoad(NamedTuple):
    elapsed_s: Scalar
    started_under_load: Scalar
    """How surely the first current showed a cell under load, from 0 to 1."""
    mean_current_a: Scalar
    """The mean since the start."""
    pair_ohms: Vector
    """Each pair's resistance at the start."""
    remaining: Vector
    """The share of each pair's starting voltage that has not yet decayed."""
    expected: Scalar
    """The prior load that the members expect together, in standard deviations. It is a part of the estimate."""
    log_weights: Vector

    @property
    def is_being_judged(self) -> Flag:
        return self.elapsed_s <= _JUDGED_FOR_S


def first_prior_load(model: Model, members: int) -> PriorLoad:
    log_weights = (*(-_LOG_ODDS_OF_LOAD,) * (members - 1), 0.0)
    return PriorLoad(0.0, 0.0, 0.0, (0.0,) * model.pairs, (1.0,) * model.pairs, 0.0, log_weights)


def long_after_the_start(prior: PriorLoad) -> PriorLoad:
    return prior._replace(elapsed_s=_JUDGED_FOR_S, remaining=(0.0,) * len(prior.remaining))


def with_current(model: Model, prior: PriorLoad, current_a: Scalar) -> PriorLoad:
    """Take in the current of a new sample."""
    loaded = load_certainty(model, current_a)
    elapsed_s = prior.elapsed_s + model.dt_s
    return prior._replace(
        elapsed_s=elapsed_s,
        started_under_load=jnp.where(prior.elapsed_s > 0, prior.started_under_load, loaded),
        mean_current_a=shared(prior.mean_current_a + (current_a - prior.mean_current_a) * model.dt_s / elapsed_s),
    )


def with_resistances(model: Model, prior: PriorLoad, p: Parameters) -> PriorLoad:
    """Take in the pairs' resistances at the present estimate, while that is still settling."""
    is_settling = prior.elapsed_s <= max(_SETTLING_S, model.dt_s)
    return prior._replace(pair_ohms=kept_unless(is_settling, p.pair_ohms(prior.mean_current_a), prior.pair_ohms))


def relaxed(prior: PriorLoad, rc_kept: Vector) -> PriorLoad:
    """After a time in which each RC pair keeps this share of its voltage."""
    return prior._replace(remaining=tuple(map(times, prior.remaining, rc_kept)))


def _lasting_current_a(prior: PriorLoad) -> Scalar:
    """The current before the start, if the load was then as it is now."""
    return shared(
        prior.mean_current_a * prior.started_under_load * prior.elapsed_s / (prior.elapsed_s + _FIRST_SAMPLES_S)
    )


def polarisation_v(prior: PriorLoad, p: Parameters, std_a: Scalar) -> Vector:
    """What is left in each RC pair of a prior load of one standard deviation, `std_a`."""
    typical_a = jnp.sqrt(std_a**2 + _lasting_current_a(prior) ** 2)

    def driving_a(j: int) -> Scalar:
        """A resistance may fall as the current grows. It is then taken at the typical current."""
        return std_a if p.exchange_a[j] is None else std_a * p.drive(j, typical_a) / typical_a

    pairs = enumerate(zip(prior.pair_ohms, prior.remaining), start=1)
    return tuple(shared(ohm * left * driving_a(j)) for j, (ohm, left) in pairs)


def hypotheses(model: Model, prior: PriorLoad, rested_soc: Scalar, share_per_a: Scalar) -> Vector:
    """Each member's prior load, in standard deviations. `rested_soc` is the estimate of a member that expects none."""
    first_soc = rested_soc + prior.mean_current_a * prior.elapsed_s / (3600 * model.cell.capacity_ah)
    room = jnp.clip((1 - first_soc) * (1 / _NEAR_FULL_SOC), 0.0, 1.0)
    most = shared(share_per_a * _lasting_current_a(prior) * jnp.where(prior.mean_current_a > 0, room, 1.0))
    last = len(prior.log_weights) - 1
    return scale(most, (*(member / last for member in range(last)), 1.0))


class Mixture(NamedTuple):
    """The mean and the variance of the members' prior loads, and the weights that they come from."""

    log_weights: Vector
    mean: Scalar
    variance: Scalar


def mixture(log_weights: Vector, loads: Vector) -> Mixture:
    largest = reduce(jnp.maximum, log_weights)
    log_weights = tuple(shared(jnp.maximum(value - largest, _LEAST_LOG_WEIGHT)) for value in log_weights)
    likelihoods = tuple(map(jnp.exp, log_weights))
    weights = scale(1 / total(likelihoods), likelihoods)
    mean = shared(dot(weights, loads))
    return Mixture(log_weights, mean, dot(weights, tuple((load - mean) ** 2 for load in loads)))
