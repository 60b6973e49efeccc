"""What `bank_ekf` estimates beside SOC: six ways in which the cell and the sensor differ from the model.

Its covariance has SOC first, and then these errors in their order.
"""

from typing import NamedTuple

import jax.numpy as jnp

from socmc.algebra import diagonal, matrix_add, sandwich, shared
from socmc.array_types import Matrix, Scalar, Vector

_COUNT_RANGE = (-0.4, 1.5)
"""The capacity stays from 0.4 to 1.7 times the model's. A cell outside that range needs another model."""
_RESISTANCE_RANGE = (-0.7, 4.0)
"""The series resistance stays from 0.3 to 5 times the model's. That allows for wear, cold and a poor contact."""


class Errors(NamedTuple):
    """The first two are shares. The others are in standard deviations, so their variance starts at 1."""

    count: Scalar = 0.0
    """The model's capacity over the true one, minus 1. SOC moves by this share more than the model counts."""
    resistance: Scalar = 0.0
    """The true series resistance over the model's, minus 1."""
    bias: Scalar = 0.0
    """The bias of the current sensor."""
    lasting: Scalar = 0.0
    """The error of the voltage that lasts for hours."""
    passing: Scalar = 0.0
    """The error of the voltage under load that changes as SOC moves on."""
    prior_load: Scalar = 0.0
    """The current that flowed before the start."""


_NONE = Errors()
SOC = 0
PRIOR_LOAD = 1 + Errors._fields.index("prior_load")
"""The rows of SOC and of the prior load in the covariance."""


def variances_of(covariance: Matrix) -> Errors:
    return Errors(*(covariance[row][row] for row in range(1, len(covariance))))


def corrected(errors: Errors, correction: Vector) -> Errors:
    """`correction` is laid out as the covariance is, with SOC first."""
    errors = Errors(*(error + change for error, change in zip(errors, correction[1:], strict=True)))
    return errors._replace(
        count=shared(jnp.clip(errors.count, *_COUNT_RANGE)),
        resistance=shared(jnp.clip(errors.resistance, *_RESISTANCE_RANGE)),
    )


def with_added_variance(covariance: Matrix, soc: Scalar = 0.0, errors: Errors = _NONE) -> Matrix:
    return matrix_add(covariance, diagonal((soc, *errors)))


def within(most: Scalar, variance: Scalar, *, added: Scalar) -> Scalar:
    """As much of `added` as keeps the variance within `most`."""
    return jnp.minimum(added, jnp.maximum(most - variance, 0.0))


def with_soc_moved(covariance: Matrix, by: Errors) -> Matrix:
    """F P F', for a step in which SOC moves by these multiples of the errors."""
    unchanged = diagonal((1.0,) * len(covariance))
    return sandwich(((1.0, *by), *unchanged[1:]), covariance)


def faded(errors: Errors, covariance: Matrix, lasting_kept: Scalar, passing_kept: Scalar) -> tuple[Errors, Matrix]:
    """One step of the two voltage errors, as Gauss-Markov processes. Each keeps this share of its value."""
    kept = Errors(1.0, 1.0, 1.0, lasting_kept, passing_kept, 1.0)
    renewed = Errors(lasting=1 - lasting_kept**2, passing=1 - passing_kept**2)
    errors = errors._replace(lasting=lasting_kept * errors.lasting, passing=passing_kept * errors.passing)
    return errors, with_added_variance(sandwich(diagonal((1.0, *kept)), covariance), errors=renewed)
