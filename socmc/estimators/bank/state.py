"""The state of `bank_ekf`, and how it starts."""

from typing import NamedTuple

import jax.numpy as jnp

from socmc.algebra import diagonal, pack
from socmc.array_types import Matrix, Scalar, Vector
from socmc.cell.model import Model
from socmc.estimators.bank.errors import Errors
from socmc.estimators.bank.history import History, first_history
from socmc.estimators.bank.prior_load import PriorLoad, first_prior_load, long_after_the_start
from socmc.estimators.bank.residuals import Residuals
from socmc.estimators.bank.settings import UNKNOWN_SOC_VARIANCE, BankSettings

SOC_LIMITS = (-0.02, 1.02)
"""The estimate stays within these. It may pass the ends a little, since a cycler's full is not the model's."""
_LEAST_TAKEN_VARIANCE = 0.03**2
"""A filter that does not learn the capacity is too sure on a worn cell. So its sigma counts as 3 points or more."""


class BankState(NamedTuple):
    x: Vector
    lost: Scalar
    errors: Errors
    covariance: Matrix
    """Its lower triangle, for SOC and the errors."""
    prior_load: PriorLoad
    history: History
    residuals: Residuals


def first_state(settings: BankSettings, model: Model, soc: Scalar) -> BankState:
    return BankState(
        x=model.at_rest(jnp.clip(soc, *SOC_LIMITS)),
        lost=0.0,
        errors=Errors(),
        covariance=_first_covariance(settings, settings.p0),
        prior_load=first_prior_load(model, settings.members),
        history=first_history(model),
        residuals=Residuals(),
    )


def taken_over(settings: BankSettings, model: Model, x: Vector, soc_variance: Scalar) -> BankState:
    """The state that goes on from the cell's state x, as another filter has estimated it for a long time."""
    state = first_state(settings, model, x[0])
    soc_variance = jnp.clip(soc_variance, _LEAST_TAKEN_VARIANCE, UNKNOWN_SOC_VARIANCE)
    return state._replace(
        x=(state.x[0], *x[1:]),
        covariance=_first_covariance(settings, soc_variance),
        prior_load=long_after_the_start(state.prior_load),
    )


def started_over(settings: BankSettings, state: BankState) -> BankState:
    """SOC is unknown again. The estimates of capacity, resistance and bias stay, but are doubted as at the start."""
    return state._replace(
        errors=state.errors._replace(lasting=0.0, passing=0.0, prior_load=state.prior_load.expected),
        covariance=_first_covariance(settings, UNKNOWN_SOC_VARIANCE),
        residuals=Residuals(),
    )


def _first_covariance(settings: BankSettings, soc_variance: Scalar) -> Matrix:
    return pack(diagonal((soc_variance, *settings.first_variances())))
