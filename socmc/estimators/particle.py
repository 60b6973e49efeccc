"""A Rao-Blackwellised particle filter: particles over SOC, and a Kalman filter for what is linear given it."""

from dataclasses import replace
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np

from socmc.algebra import add, diagonal, dot, matrix_add, pack, sandwich, scale, select, times, unpack
from socmc.array_types import Matrix, Scalar, Vector
from socmc.cell.model import Model
from socmc.errors import InputError, check_count, check_flag, check_number
from socmc.estimators.base import Estimate, Sample, gains, static
from socmc.estimators.parts.coloured_noise import ERRORS, ColouredNoiseFilter, Course, secant
from socmc.estimators.parts.kalman import linear_update
from socmc.estimators.parts.stream import next_count, uniforms

_WANDER_PER_S = 1e-8
"""0.6 points in an hour: enough for copies of a particle to part, and to fill the gaps between the first ones."""
_UNEVEN = 0.8
"""A pair is resampled once one of them has this share of their weight. Resampling sooner only adds noise."""
_LEAST_WEIGHT = 1e-30
"""Keeps logarithms finite in float32."""
_REACH_SIGMAS = 4.0
"""The first particles cover SOC this far from the guess, so that a trusted guess wastes none."""
_MOST_PARTICLES = 2**14


class Particles(NamedTuple):
    """Arrays with an entry for each particle."""

    offset: Any
    """Of SOC from the course."""
    bias: Any
    """The mean of the current's bias, in standard deviations."""
    errors: Vector
    """The means of the lasting errors."""


class Cloud(NamedTuple):
    course: Course
    particles: Particles
    weights: Any
    covariance: Matrix
    """Of the lasting errors, packed. It is the same for every particle, as is the bias's variance."""
    bias_variance: Scalar
    count: Scalar
    """The place in the random stream."""


@gains
class Particle(ColouredNoiseFilter):
    """The posterior of `bank_ekf`'s model, with no line drawn through the OCV."""

    q: Any = None
    """SOC's least process noise, per sample."""
    particles: int = static(128)
    seed: int = static(0)
    resample: bool = static(True)

    def design(self, model: Model) -> Self:
        particles = check_count("particles", self.particles, at_least=2, at_most=_MOST_PARTICLES)
        if particles % 2:
            raise InputError(f"particles must be even, since they are resampled in pairs; not {particles}.")
        return replace(
            super().design(model),
            q=check_number("q", _WANDER_PER_S * model.dt_s if self.q is None else self.q, above=0),
            particles=particles,
            seed=check_count("seed", self.seed, at_least=0, at_most=2**32 - 1),
            resample=check_flag("resample", self.resample),
        )

    def smoothed(self) -> Self:
        return replace(self, resample=False)

    def init(self, model: Model, soc: Scalar) -> Cloud:
        reach = _REACH_SIGMAS * jnp.sqrt(self.p0)
        inside = jnp.clip(soc, 0.0, 1.0)
        low, high = jnp.maximum(inside - reach, 0.0), jnp.minimum(inside + reach, 1.0)
        offset = low + (high - low) * jnp.linspace(0, 1, self.particles) - soc
        zero = jnp.zeros(self.particles)
        particles = Particles(offset, zero, (zero,) * ERRORS)
        weights = _normalised(-0.5 * offset**2 / self.p0)
        return Cloud(self._start(model, soc), particles, weights, pack(diagonal((1.0,) * ERRORS)), 1.0, 0.0)

    def step(self, model: Model, state: Cloud, sample: Sample) -> tuple[Cloud, Estimate]:
        course, expected = self._expect(model, state.course, sample.current_a)
        offset, bias, errors = state.particles
        # The errors' sizes take the OCV's slope over the whole cloud, so that one covariance serves all particles.
        slope_v = secant(model, expected.surface, jnp.sum(state.weights * offset**2)).slope_v
        sizes, r = self._error_sizes(expected, slope_v), expected.noise_variance
        predicted_v = model.ocv(expected.surface + offset)[0] + expected.beside_ocv_v + dot(sizes, errors)
        residual_v = sample.residual(predicted_v)
        update = linear_update(unpack(state.covariance), sizes, r, sample, guarded=True)
        errors = add(errors, scale(residual_v, update.gain))
        weights = _normalised(jnp.log(state.weights) - 0.5 * residual_v**2 / update.residual_variance)

        # Without a voltage the estimate is the count, which at the start is that from the guess.
        shift = select(sample.valid, jnp.sum(weights * offset), 0.0)
        offset = offset - shift
        variance = jnp.sum(weights * offset**2)
        estimate = Estimate(course.x[0] + shift, jnp.sum(state.weights * predicted_v), variance)
        left_v = jnp.sum(weights * residual_v) * r / update.residual_variance

        for_choice, for_step = uniforms(self.seed, state.count, self.particles)
        particles = Particles(offset, bias, errors)
        if self.resample:
            particles, weights = _resampled(particles, weights, for_choice)
        soc_noise = self.q + self._soc_noise(model, course, expected, sample.current_a)
        soc_per_bias = self.current_bias_a * expected.p.soc_per_a
        particles, bias_variance = _moved(particles, state.bias_variance, soc_per_bias, soc_noise, for_step)
        particles, covariance = self._decayed(particles, update.covariance, model.dt_s)
        course = self._advance(model, course, expected.p, sample, shift, left_v)
        return Cloud(course, particles, weights, pack(covariance), bias_variance, next_count(state.count)), estimate

    def wake(self, model: Model, state: Cloud, slept_s: Scalar) -> Cloud:
        course, soc_noise = self._slept(model, state.course, slept_s)
        # An even fan, which costs an export no random numbers. Each step has shuffled the particles' order.
        fan = np.sqrt(3) * np.linspace(-1, 1, self.particles)
        particles = state.particles._replace(offset=state.particles.offset + jnp.sqrt(soc_noise) * fan)
        particles, covariance = self._decayed(particles, unpack(state.covariance), slept_s)
        return state._replace(course=course, particles=particles, covariance=pack(covariance))

    def _decayed(self, particles: Particles, covariance: Matrix, span_s: Scalar) -> tuple[Particles, Matrix]:
        """With the lasting errors and their covariance this much later."""
        decays, noises = self._error_dynamics(span_s)
        covariance = matrix_add(sandwich(diagonal(decays), covariance), diagonal(noises))
        return particles._replace(errors=tuple(map(times, decays, particles.errors))), covariance


def _normalised(log_weights: jax.Array) -> jax.Array:
    weights = jnp.exp(log_weights - jnp.max(log_weights)) + _LEAST_WEIGHT
    return weights * (1 / jnp.sum(weights))


def _resampled(particles: Particles, weights: jax.Array, uniform: jax.Array) -> tuple[Particles, jax.Array]:
    """Unbiased resampling within pairs, which a perfect shuffle changes at each step.

    It needs no sorting and no indexing by data, so it is element-wise over scenarios and exports to C.
    """
    half = len(weights) // 2
    first, second = weights[:half], weights[half:]
    share, chance = first / (first + second), uniform[:half]
    uneven = abs(share - 0.5) > _UNEVEN - 0.5
    first_doubles, second_doubles = uneven & (chance < 2 * share - 1), uneven & (chance < 1 - 2 * share)

    def shuffled(a: jax.Array, b: jax.Array) -> jax.Array:
        return jnp.stack([a, b], axis=1).ravel()

    def survivors(values: jax.Array) -> jax.Array:
        a, b = values[:half], values[half:]
        return shuffled(jnp.where(second_doubles, b, a), jnp.where(first_doubles, a, b))

    even = (first + second) / 2
    return jax.tree.map(survivors, particles), shuffled(jnp.where(uneven, even, first), jnp.where(uneven, even, second))


def _moved(
    particles: Particles, bias_variance: Scalar, soc_per_bias: Scalar, soc_noise: Scalar, uniform: jax.Array
) -> tuple[Particles, Scalar]:
    """Draw each particle's step in SOC. The step that was drawn is then a measurement of its bias."""
    step_variance = soc_per_bias**2 * bias_variance + soc_noise
    surprise = jnp.sqrt(step_variance) * np.sqrt(12).item() * (uniform - 0.5)
    offset = particles.offset + soc_per_bias * particles.bias + surprise
    bias = particles.bias + soc_per_bias * bias_variance / step_variance * surprise
    return Particles(offset, bias, particles.errors), bias_variance * soc_noise / step_variance
