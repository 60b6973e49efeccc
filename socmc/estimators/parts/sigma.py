"""The sigma-point transform of the terminal voltage, in closed form.

The 2n + 1 points are x and x +- sqrt(c) times each column of the lower Cholesky factor of P, with
c = alpha^2 (n + kappa). The surface SOC, which without diffusion is the SOC, is taken as the first state. Only the
first column then moves it, and the voltage is linear in all other states. So the weighted sums over all the points
reduce, exactly, to three values of the OCV.
"""

from typing import NamedTuple

import jax.numpy as jnp

from socmc.algebra import dot, matvec, shared
from socmc.array_types import Matrix, Scalar, Vector
from socmc.cell.model import Model, Parameters


class SigmaPointSettings(NamedTuple):
    """The scaled unscented transform's settings."""

    alpha: Scalar
    beta: Scalar
    kappa: Scalar


CUBATURE = SigmaPointSettings(alpha=1.0, beta=0.0, kappa=0.0)
"""The third-degree rule: 2n points of equal weight, and none at the centre."""


class VoltageMoments(NamedTuple):
    """The points' voltages have this mean, the covariance P h with the state, and the variance h' P h + scatter."""

    mean_v: Scalar
    h: Vector
    scatter: Scalar


def surface_variance(model: Model, x: Vector, covariance: Matrix) -> Scalar:
    """The variance of the surface SOC."""
    weights = model.surface_gradient(x)
    return dot(weights, matvec(covariance, weights))


def voltage_moments(
    model: Model, x: Vector, soc_variance: Scalar, current_a: Scalar, p: Parameters, settings: SigmaPointSettings
) -> VoltageMoments:
    """Pass the sigma points through the voltage equation, with the parameters held constant.

    `soc_variance` is the variance of the surface SOC.
    """
    c = settings.alpha**2 * (model.size + settings.kappa)
    # Points closer than this would measure the OCV's rounding error and not its shape.
    closest_squared = 16 * float(jnp.finfo(jnp.result_type(x[0])).eps)
    reach_squared = jnp.maximum(c * soc_variance, closest_squared)
    reach = jnp.sqrt(reach_squared)
    surface = model.surface(x)
    centre = shared(model.ocv(surface)[0])
    up, down = (shared(model.ocv(soc)[0] - centre) for soc in (surface + reach, surface - reach))
    shift = (up + down) * soc_variance / (2 * reach_squared)
    return VoltageMoments(
        mean_v=model.voltage(x, current_a, p) + shift,
        h=model.gradient_at_slope((up - down) / (2 * reach), x),
        scatter=(c + settings.beta - settings.alpha**2) * shift**2,
    )
