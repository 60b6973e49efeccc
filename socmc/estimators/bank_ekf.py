"""The estimator to ship: a bank of Kalman filters that learn capacity and resistance, and notice when they are lost."""

import jax.numpy as jnp

from socmc.algebra import kept_unless, shared
from socmc.array_types import Scalar
from socmc.cell.model import Model
from socmc.estimators.bank.correction import Correction, correction
from socmc.estimators.bank.errors import SOC, variances_of
from socmc.estimators.bank.measurement import Measurement, measurement
from socmc.estimators.bank.prediction import predicted, woken
from socmc.estimators.bank.settings import BankSettings
from socmc.estimators.bank.state import SOC_LIMITS, BankState, first_state, started_over
from socmc.estimators.base import Estimate, Sample, gains

_SIGMAS_PER_RESIDUAL = 4.0
"""A mean residual of one standard deviation is rare, and means that SOC is about this many of its own sigmas off."""
_SIGMAS_PER_LASTING_ERROR = 1.5
"""The same for the lasting error, which takes up a wrong SOC as readily as a wrong model."""
_LEAST_VARIANCE = 1e-20
"""This keeps the gradient of a root finite, when a parameter is held."""


@gains
class BankEkf(BankSettings):
    """A bank of Kalman filters for SOC, capacity, series resistance, the current's bias and the model's voltage errors.

    Each filter assumes a different load before the start. The bank restarts when the voltage contradicts its estimate.
    """

    _REVISION = 2

    def init(self, model: Model, soc: Scalar) -> BankState:
        return first_state(self, model, soc)

    def step(self, model: Model, state: BankState, sample: Sample) -> tuple[BankState, Estimate]:
        seen = measurement(self, model, state, sample)
        found = correction(self, model, state, seen, sample)
        after = predicted(self, model, state, seen, found)
        after = kept_unless(after.residuals.is_lost, started_over(self, after), after)
        return after, _estimate(model, state.x[0], seen, found)

    def wake(self, model: Model, state: BankState, slept_s: Scalar) -> BankState:
        return woken(self, model, state, slept_s)


def _estimate(model: Model, soc_before: Scalar, seen: Measurement, found: Correction) -> Estimate:
    variances = variances_of(found.covariance)
    share_of_capacity = shared(1 / (1 + found.errors.count))
    capacity_ah = model.cell.capacity_ah * share_of_capacity
    parameters = {
        "capacity_ah": capacity_ah,
        "capacity_std_ah": capacity_ah * share_of_capacity * jnp.sqrt(jnp.maximum(variances.count, _LEAST_VARIANCE)),
        "r0_ohm": seen.p.r0_ohm * (1 + found.errors.resistance),
        "r0_std_ohm": seen.p.r0_ohm * jnp.sqrt(jnp.maximum(variances.resistance, _LEAST_VARIANCE)),
    }
    # The covariance is right only if the model's errors are as small as assumed. These two show that they are not.
    by_residual = _SIGMAS_PER_RESIDUAL * found.residuals.mean_sigmas
    by_lasting_error = _SIGMAS_PER_LASTING_ERROR * found.errors.lasting
    widening = 1 + by_residual**2 + by_lasting_error**2
    soc_variance = found.covariance[SOC][SOC] * widening + found.members_variance + found.line_soc**2
    # After a start the line spans every SOC, and moves even a right guess by several points. That is not reported.
    soc = jnp.clip(soc_before + found.soc_change - found.line_soc, *SOC_LIMITS)
    return Estimate(soc, seen.predicted_v, soc_variance, parameters)
