"""The correction by one sample: Kalman's update, and the weighing of the members."""

from typing import NamedTuple

import jax.numpy as jnp

from socmc.algebra import add, dot, kept_unless, matvec, scale, select, shared, symmetric, unpack
from socmc.array_types import Matrix, Scalar, Vector
from socmc.cell.model import Model
from socmc.estimators.bank import prior_load
from socmc.estimators.bank.errors import PRIOR_LOAD, SOC, Errors, corrected, variances_of, with_added_variance, within
from socmc.estimators.bank.history import variance_from_slope, variance_from_step
from socmc.estimators.bank.measurement import Measurement
from socmc.estimators.bank.prior_load import Mixture, PriorLoad
from socmc.estimators.bank.residuals import Residuals, sample_weight, with_residual
from socmc.estimators.bank.settings import BankSettings
from socmc.estimators.bank.state import SOC_LIMITS, BankState
from socmc.estimators.base import Sample
from socmc.estimators.parts.coloured_noise import correlated_samples

_ROUNDINGS = 8
"""The variance of SOC grows by this many roundings in each update. That keeps the covariance positive in float32."""
_MEMBERS_NOISE_SHARE, _MEMBERS_RESIDUAL_SHARE = 0.03, 4.0
"""The members are compared by these shares of the model's noise and of the residuals' own variance. The model's errors
are slow and hit all members alike. What tells them apart is the way the voltage bends in the first minute."""


class Correction(NamedTuple):
    soc_change: Scalar
    line_soc: Scalar
    """The part of `soc_change` that comes from the line's own distance to the OCV, and not from the sample."""
    errors: Errors
    covariance: Matrix
    members_variance: Scalar
    """The variance of SOC between the members."""
    prior_load: PriorLoad
    residuals: Residuals


class _Update(NamedTuple):
    """Kalman's measurement update."""

    change: Vector
    soc_per_v: Scalar
    covariance: Matrix
    weight: Scalar
    """How far the sample is believed, from 0 to 1."""
    predicted_variance: Scalar
    """H P H'."""
    volts_per_prior_load: Scalar
    """How the predicted voltage would differ, had the filter expected one standard deviation more of prior load."""
    residuals: Residuals


def correction(settings: BankSettings, model: Model, state: BankState, seen: Measurement, sample: Sample) -> Correction:
    soc, prior, residuals = state.x[0], seen.prior_load, state.residuals
    update = _kalman_update(settings, model, _widened(settings, model, state, seen), residuals, seen, sample)
    # This row says how all the estimates would differ, had the filter expected more prior load from its start.
    per_prior_load = tuple(map(shared, update.covariance[PRIOR_LOAD]))
    rested_soc = soc + update.change[SOC] - per_prior_load[SOC] * prior.expected
    loads = prior_load.hypotheses(model, prior, rested_soc, settings.prior_load_share / settings.prior_std_a(model))

    unjudged = Mixture(prior.log_weights, prior.expected, 0.0)
    members = kept_unless(prior.is_being_judged, _weighed(prior, loads, update, residuals, seen), unjudged)
    # The members' loads follow the mean current, but the estimate moves only with a voltage.
    expected = select(sample.valid, members.mean, prior.expected)
    change = add(update.change, scale(shared(expected - prior.expected), per_prior_load))
    return Correction(
        soc_change=shared(jnp.clip(change[SOC], SOC_LIMITS[0] - soc, SOC_LIMITS[1] - soc)),
        line_soc=shared(-update.soc_per_v * seen.line_above_ocv_v),
        errors=corrected(state.errors, change),
        covariance=update.covariance,
        members_variance=per_prior_load[SOC] ** 2 * members.variance,
        prior_load=prior._replace(expected=expected, log_weights=members.log_weights),
        residuals=update.residuals,
    )


def _widened(settings: BankSettings, model: Model, state: BankState, seen: Measurement) -> Matrix:
    """The covariance before the update, with what the change since the last sample has put in doubt."""
    covariance, before, now = unpack(state.covariance), state.history, seen.history
    variance = variances_of(covariance).resistance
    from_step = variance_from_step(before, now, state.errors.resistance, variance, settings.rest_variance(model))
    from_step = within(settings.most_variances().resistance, variance, added=from_step)
    from_slope = variance_from_slope(before, now, covariance[SOC][SOC])
    return with_added_variance(covariance, from_slope, Errors(resistance=from_step))


def _kalman_update(
    settings: BankSettings,
    model: Model,
    covariance: Matrix,
    residuals: Residuals,
    seen: Measurement,
    sample: Sample,
) -> _Update:
    ph = tuple(map(shared, matvec(covariance, seen.gradient)))
    predicted_variance = shared(jnp.maximum(dot(seen.gradient, ph), 0.0))
    expected_variance = shared(predicted_variance + seen.noise_variance + seen.bend_variance)
    weight = sample_weight(residuals, sample, seen.residual_v, expected_variance)

    of_the_model = correlated_samples(model) * seen.noise_variance * residuals.noise_share
    noise_variance = of_the_model + settings.r_residual * residuals.variance + seen.bend_variance
    per_variance = weight / (predicted_variance + noise_variance)
    gain = scale(per_variance, ph)
    rounding = _ROUNDINGS * float(jnp.finfo(jnp.result_type(per_variance)).eps) * covariance[SOC][SOC]
    # Where the OCV bends, a residual may be the line's own error. The errors then take only a share of their gain.
    share = seen.straightness
    kept_gain = (gain[SOC], *scale(share, gain[1:]))
    covariance = _partly_updated(covariance, gain, ph, share)
    left = 1 - predicted_variance * per_variance
    return _Update(
        change=scale(seen.residual_v, kept_gain),
        soc_per_v=gain[SOC],
        covariance=with_added_variance(covariance, soc=select(sample.valid, rounding, 0.0)),
        weight=weight,
        predicted_variance=predicted_variance,
        volts_per_prior_load=ph[PRIOR_LOAD],
        residuals=with_residual(residuals, sample, model.dt_s, seen.residual_v, expected_variance, left),
    )


def _partly_updated(covariance: Matrix, gain: Vector, ph: Vector, share: Scalar) -> Matrix:
    """Joseph's form of the update, worked out for a filter whose errors take only this share of Kalman's gain."""
    of_errors = scale(shared(share * (2 - share)), gain)
    return symmetric(len(gain), lambda i, j: covariance[i][j] - (gain if j == SOC else of_errors)[i] * ph[j])


def _weighed(prior: PriorLoad, loads: Vector, update: _Update, residuals: Residuals, seen: Measurement) -> Mixture:
    """The members, each weighted by how well it would have predicted this sample too."""
    noise_variance = _MEMBERS_NOISE_SHARE * seen.noise_variance + _MEMBERS_RESIDUAL_SHARE * residuals.variance
    per_variance = update.weight / (update.predicted_variance + noise_variance)
    residuals_v = (seen.residual_v - update.volts_per_prior_load * (load - prior.expected) for load in loads)
    log_weights = (old - 0.5 * residual_v**2 * per_variance for old, residual_v in zip(prior.log_weights, residuals_v))
    return prior_load.mixture(tuple(log_weights), loads)
