"""A Rao-Blackwellised particle filter: particles over SOC, and a Kalman filter for the linear states."""

from dataclasses import replace
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np

from socmc.algebra import add, diagonal, dot, matrix_add, pack, sandwich, scale, select, times, unpack
from socmc.array_types import Matrix, Scalar, Vector
from socmc.cell.model import Model
from socmc.errors import InputError, check_count, check_flag, check_number
from socmc.estimators.base import Estimate, Sample, gains, static
from socmc.estimators.gain_fields import scalar_gain
from socmc.estimators.parts.kalman import linear_update
from socmc.estimators.parts.nominal_state import ERRORS, NominalState, NominalStateFilter, secant_slope_v
from socmc.estimators.parts.random_numbers import next_count, uniforms

_RANDOM_WALK_PER_S = 1e-8
"""The default `q`, per second. It is 0.6 points in an hour, which is enough for the copies of a particle to move apart,
and to fill the gaps between the first particles."""
_UNEVEN = 0.8
"""A pair is resampled once one of them has this share of their weight. Resampling sooner only adds noise."""
_LEAST_WEIGHT = 1e-30
"""This is added to each weight, to keep logarithms finite in float32."""
_REACH_SIGMAS = 4.0
"""The first particles cover SOC this far from the guess, so that none is wasted when the guess is trusted."""
_MOST_PARTICLES = 2**14


class Particles(NamedTuple):
    """Arrays with an entry for each particle."""

    offset: jax.Array
    """SOC's offset from the nominal state."""
    bias: jax.Array
    """The mean of the current's bias, in standard deviations."""
    errors: Vector
    """The means of the errors e."""


class ParticleFilterState(NamedTuple):
    nominal: NominalState
    particles: Particles
    weights: jax.Array
    covariance: Matrix
    """The lower triangle of the covariance of the errors e. It is the same for every particle."""
    bias_variance: Scalar
    """This too is the same for every particle."""
    random_count: Scalar
    """The counter of the random number generator."""


@gains
class Particle(NominalStateFilter):
    """A Rao-Blackwellised particle filter, which does not linearise the OCV.

    Each particle is a value of SOC. Kalman filters estimate the current's bias and the model's slow voltage errors.
    """

    q: Scalar = scalar_gain("Least process noise of SOC, per sample")
    """The smallest variance that SOC gains in each sample. It lets the copies of a particle move apart, and must be
    above 0. None means 1e-8 times the time step in seconds."""
    particles: int = static(128)
    """The number of particles. It must be even, from 2 to 16,384."""
    seed: int = static(0)
    """The seed of the filter's own random numbers, from 0 to 2³² - 1. The numbers are the same in every scenario and in
    exported C."""
    resample: bool = static(True)
    """Whether particles are resampled. Resampling is done within pairs of particles whose weights are very uneven."""

    def design(self, model: Model) -> Self:
        particles = check_count("particles", self.particles, at_least=2, at_most=_MOST_PARTICLES)
        if particles % 2:
            raise InputError(f"particles must be even, since they are resampled in pairs; not {particles}.")
        return replace(
            super().design(model),
            q=check_number("q", _RANDOM_WALK_PER_S * model.dt_s if self.q is None else self.q, above=0),
            particles=particles,
            seed=check_count("seed", self.seed, at_least=0, at_most=2**32 - 1),
            resample=check_flag("resample", self.resample),
        )

    def smoothed(self) -> Self:
        return replace(self, resample=False)

    def at_highest_gain(self, model: Model) -> None:
        """Resampling has no derivative, so stability is not checked."""
        return None

    def init(self, model: Model, soc: Scalar) -> ParticleFilterState:
        reach = _REACH_SIGMAS * jnp.sqrt(self.p0)
        inside = jnp.clip(soc, 0.0, 1.0)
        low = jnp.maximum(inside - reach, 0.0)
        high = jnp.minimum(inside + reach, 1.0)
        offset = low + (high - low) * jnp.linspace(0, 1, self.particles) - soc
        zero = jnp.zeros(self.particles)
        particles = Particles(offset, zero, (zero,) * ERRORS)
        weights = _normalised(-0.5 * offset**2 / self.p0)
        covariance = pack(diagonal((1.0,) * ERRORS))
        nominal = self._first_nominal(model, soc)
        return ParticleFilterState(nominal, particles, weights, covariance, bias_variance=1.0, random_count=0.0)

    def step(self, model: Model, state: ParticleFilterState, sample: Sample) -> tuple[ParticleFilterState, Estimate]:
        nominal, expected = self._predict(model, state.nominal, sample.current_a)
        offset, bias, errors = state.particles
        # The errors' sizes take the OCV's slope over all the particles, so that one covariance serves them all.
        slope_v = secant_slope_v(model, expected.surface, jnp.sum(state.weights * offset**2))
        sizes = self._error_sizes(expected, slope_v)
        r = expected.noise_variance
        predicted_v = model.ocv(expected.surface + offset)[0] + expected.beside_ocv_v + dot(sizes, errors)
        residual_v = sample.residual(predicted_v)
        update = linear_update(unpack(state.covariance), sizes, r, sample, guarded=True)
        errors = add(errors, scale(residual_v, update.gain))
        weights = _normalised(jnp.log(state.weights) - 0.5 * residual_v**2 / update.residual_variance)

        # Without a voltage the estimate only counts charge. At the start, it counts from the guess.
        shift = select(sample.valid, jnp.sum(weights * offset), 0.0)
        offset = offset - shift
        variance = jnp.sum(weights * offset**2)
        estimate = Estimate(nominal.x[0] + shift, jnp.sum(state.weights * predicted_v), variance)
        left_v = jnp.sum(weights * residual_v) * r / update.residual_variance

        for_choice, for_step = uniforms(self.seed, state.random_count, self.particles)
        particles = Particles(offset, bias, errors)
        if self.resample:
            particles, weights = _resampled(particles, weights, for_choice)
        soc_noise = self.q + self._soc_noise(model, nominal, expected, sample.current_a)
        soc_per_bias = self.current_bias_a * expected.p.soc_per_a
        particles, bias_variance = _moved(particles, state.bias_variance, soc_per_bias, soc_noise, for_step)
        particles, covariance = self._decayed(particles, update.covariance, model.dt_s)
        nominal = self._advance(model, nominal, expected.p, sample, shift, left_v)
        after = ParticleFilterState(
            nominal, particles, weights, pack(covariance), bias_variance, next_count(state.random_count)
        )
        return after, estimate

    def wake(self, model: Model, state: ParticleFilterState, slept_s: Scalar) -> ParticleFilterState:
        nominal, soc_noise = self._after_sleep(model, state.nominal, slept_s)
        # The noise is spread evenly, so an export needs no random numbers here. The steps have shuffled the particles.
        fan = np.sqrt(3) * np.linspace(-1, 1, self.particles)
        particles = state.particles._replace(offset=state.particles.offset + jnp.sqrt(soc_noise) * fan)
        particles, covariance = self._decayed(particles, unpack(state.covariance), slept_s)
        return state._replace(nominal=nominal, particles=particles, covariance=pack(covariance))

    def _decayed(self, particles: Particles, covariance: Matrix, span_s: Scalar) -> tuple[Particles, Matrix]:
        """The particles and the covariance, after the errors e have decayed for `span_s`."""
        decays, noises = self._error_dynamics(span_s)
        covariance = matrix_add(sandwich(diagonal(decays), covariance), diagonal(noises))
        return particles._replace(errors=tuple(map(times, decays, particles.errors))), covariance


def _normalised(log_weights: jax.Array) -> jax.Array:
    weights = jnp.exp(log_weights - jnp.max(log_weights)) + _LEAST_WEIGHT
    return weights * (1 / jnp.sum(weights))


def _resampled(particles: Particles, weights: jax.Array, uniform: jax.Array) -> tuple[Particles, jax.Array]:
    """Unbiased resampling within pairs, and a perfect shuffle that forms new pairs for the next step.

    It needs no sorting and no indexing by data, so it is element-wise over scenarios and exports to C.
    """
    half = len(weights) // 2
    first, second = weights[:half], weights[half:]
    share = first / (first + second)
    chance = uniform[:half]
    uneven = abs(share - 0.5) > _UNEVEN - 0.5
    first_doubles = uneven & (chance < 2 * share - 1)
    second_doubles = uneven & (chance < 1 - 2 * share)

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
    noise = jnp.sqrt(step_variance) * np.sqrt(12).item() * (uniform - 0.5)
    offset = particles.offset + soc_per_bias * particles.bias + noise
    bias = particles.bias + soc_per_bias * bias_variance / step_variance * noise
    return Particles(offset, bias, particles.errors), bias_variance * soc_noise / step_variance
