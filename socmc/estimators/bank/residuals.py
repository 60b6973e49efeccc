"""Watching the residuals: to set a wild sample aside, and to notice that the filter is lost."""

from typing import NamedTuple

import jax.numpy as jnp

from socmc.algebra import select, shared
from socmc.array_types import Flag, Scalar
from socmc.estimators.base import Sample
from socmc.estimators.parts.coloured_noise import RESIDUAL_CORRELATION_S, residual_weight

_WILD_SIGMAS = 6.0
"""A residual of this many standard deviations has half its weight, and a larger one soon has none."""
_LOST_SIGMAS = 4.0
"""The filter is lost when the mean residual passes this. No sample counts for more than `_WILD_SIGMAS`, and none for
more than half of the mean. So one sample is never enough, and after a start or a sleep it takes five."""
_USUALLY_UNDONE = 0.7
_MOST_UNDONE_SOC = 0.03
"""The filter is lost too when its corrections keep undoing the count, by more than this share of it and by this much
in all. It is then held at a wrong SOC, such as one whose high resistance explains the voltage of a charge."""
_FIRST_AGE_S, _NOISE_RISE_S = 10.0, 240.0
"""Samples within a minute share their weight, but the first ones have no others to share it with. So the noise starts
low, as if the filter had the first of these ages, and has risen halfway after the second."""


class Residuals(NamedTuple):
    """The means and the variance are over the last minute of samples with a voltage."""

    age_s: Scalar = 0.0
    """How long voltages have been taken since the start, the last sleep or the last new start."""
    mean_v: Scalar = 0.0
    variance: Scalar = 0.0
    """This and `mean_v` are of what the corrections left unexplained."""
    mean_sigmas: Scalar = 0.0
    """The mean residual before the correction, in standard deviations."""
    undone_soc: Scalar = 0.0
    """A cumulative sum of what the corrections have undone of the count, beyond the usual share."""

    @property
    def is_lost(self) -> Flag:
        return (abs(self.mean_sigmas) > _LOST_SIGMAS) | (self.undone_soc > _MOST_UNDONE_SOC)

    @property
    def noise_share(self) -> Scalar:
        return (self.age_s + _FIRST_AGE_S) / (self.age_s + _FIRST_AGE_S + _NOISE_RISE_S)


def sample_weight(residuals: Residuals, sample: Sample, residual_v: Scalar, expected_variance: Scalar) -> Scalar:
    """It is near 1 for a usual sample, and near 0 for a wild one or a missing voltage."""
    wildness = residual_v**2 / (_WILD_SIGMAS**2 * (expected_variance + residuals.variance))
    return shared(sample.weight / (1 + wildness**2))


def with_residual(
    residuals: Residuals, sample: Sample, dt_s: float, residual_v: Scalar, expected_variance: Scalar, left: Scalar
) -> Residuals:
    """Take in one residual, of which the correction has `left` this share."""
    age_s = residuals.age_s + select(sample.valid, dt_s, 0.0)

    most_v = _WILD_SIGMAS * jnp.sqrt(expected_variance + residuals.variance)
    off_mean_v = shared(left * jnp.clip(residual_v, -most_v, most_v) - residuals.mean_v)
    weight = residual_weight(sample, dt_s)

    sigmas = jnp.clip(residual_v / jnp.sqrt(expected_variance), -_WILD_SIGMAS, _WILD_SIGMAS)
    early_weight = sample.weight * dt_s / (2 * dt_s + jnp.minimum(age_s, RESIDUAL_CORRELATION_S))
    return residuals._replace(
        age_s=age_s,
        mean_v=residuals.mean_v + weight * off_mean_v,
        variance=residuals.variance + weight * (off_mean_v**2 - residuals.variance),
        mean_sigmas=shared(residuals.mean_sigmas + early_weight * (sigmas - residuals.mean_sigmas)),
    )


def with_count(residuals: Residuals, counted_soc: Scalar, correction_soc: Scalar) -> Residuals:
    """Take in one step's count. A correction counts only up to that size, so noise and a first jump cancel."""
    size = abs(counted_soc)
    undone = jnp.clip(jnp.where(counted_soc > 0, -correction_soc, correction_soc), -size, size)
    undone_soc = jnp.maximum(residuals.undone_soc + undone - _USUALLY_UNDONE * size, 0.0)
    return residuals._replace(undone_soc=shared(undone_soc))
