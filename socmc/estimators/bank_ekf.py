"""A bank of Kalman filters that start across SOC and are weighted by their likelihood: a Gaussian sum."""

from collections.abc import Iterable
from dataclasses import replace
from functools import reduce
from typing import NamedTuple, Self

import jax.numpy as jnp

from socmc.algebra import add, diagonal, dot, matrix_add, matvec, pack, sandwich, scale, select, shared, total, unpack
from socmc.array_types import Matrix, Scalar, Vector
from socmc.cell.model import Model
from socmc.errors import check_count
from socmc.estimators.base import Estimate, Sample, gains, static
from socmc.estimators.parts.coloured_noise import ERRORS, ColouredNoiseFilter, CommonPrediction, NominalState, secant
from socmc.estimators.parts.extended import jump_gain, jump_variance
from socmc.estimators.parts.kalman import linear_update

_SPREAD = 0.45
"""A member's first standard deviation, as a share of the distance to the next member. Their sum is then nearly flat."""
_BEND_MEAN = 0.45
"""This share of a secant's bend is added to the predicted voltage."""
_BEND_VARIANCE = 0.8
"""This share of the bend's square is added to the voltage's variance."""
_Q_JUMP = 250.0
"""The default `q_jump` is a tenth of `ekf`'s, since a secant misplaces a correction less than a tangent does."""
_FORGETTING_S = 150.0
"""The members' likelihoods fade over this time, so a member that a brief model error ruled out can return."""
_LEAST_LOG_WEIGHT = -20.0
"""Below this a member no longer shows in float32, and further evidence against it would only delay its return."""
_MOST_MEMBERS = 12
"""Each member is traced separately, so more would take minutes to compile."""


class BankMember(NamedTuple):
    """One Kalman filter of the bank, with its weight."""

    mean: Vector
    """SOC's offset from the nominal state, the current's bias in standard deviations, and the errors e."""
    covariance: Matrix
    """Its lower triangle."""
    log_weight: Scalar
    weight: Scalar


class BankState(NamedTuple):
    nominal: NominalState
    members: tuple[BankMember, ...]


class _CorrectedMember(NamedTuple):
    """A member after its measurement update."""

    mean: Vector
    covariance: Matrix
    log_weight: Scalar
    predicted_v: Scalar
    jump: Scalar
    """The correction of its SOC."""
    residual_v: Scalar
    """The residual that is left after the correction."""


@gains
class BankEkf(ColouredNoiseFilter):
    """Reports the mean and the variance of the whole bank, so members that disagree show as uncertainty."""

    q_jump: Scalar = jump_gain()
    members: int = static(2)
    """A third member gains little on the development cells, and takes the cost well past five times that of `ekf`."""

    def design(self, model: Model) -> Self:
        members = check_count("members", self.members, at_most=_MOST_MEMBERS)
        return replace(super().design(model)._with_defaults({"q_jump": _Q_JUMP}), members=members)

    def at_highest_gain(self, model: Model) -> Self:
        """One member alone, since the estimate is a mean of such filters.

        While members disagree, one weight grows at the cost of another. That is not an error that grows.
        """
        return replace(self, members=1)

    @property
    def _spread(self) -> float:
        """The variance of SOC that a member covers."""
        return (_SPREAD / self.members) ** 2

    def init(self, model: Model, soc: Scalar) -> BankState:
        """The members cover SOC evenly. That cover is multiplied by a normal distribution about the guess."""
        spread = self._spread
        kept = self.p0 / (self.p0 + spread)
        distances = [(j + 0.5) / self.members - soc for j in range(self.members)]
        log_weights, weights = _normalised([-0.5 * distance**2 / (self.p0 + spread) for distance in distances])
        covariance = pack(diagonal((kept * spread, 1.0) + (1.0,) * ERRORS))
        members = (
            BankMember((kept * distance, 0.0) + (0.0,) * ERRORS, covariance, log_weight, weight)
            for distance, log_weight, weight in zip(distances, log_weights, weights)
        )
        return BankState(self._first_nominal(model, soc), tuple(members))

    def step(self, model: Model, state: BankState, sample: Sample) -> tuple[BankState, Estimate]:
        nominal, expected = self._predict(model, state.nominal, sample.current_a)
        corrected = [self._correct(model, member, expected, sample) for member in state.members]
        log_weights, weights = _normalised([each.log_weight for each in corrected])

        def mean(values: Iterable[Scalar]) -> Scalar:
            return shared(dot(weights, tuple(values)))

        # Without a voltage the estimate only counts charge. At the start, it counts from the guess.
        shift = select(sample.valid, mean(each.mean[0] for each in corrected), 0.0)
        variance = mean(each.covariance[0][0] + (each.mean[0] - shift) ** 2 for each in corrected)
        predicted_v = total(member.weight * each.predicted_v for member, each in zip(state.members, corrected))
        estimate = Estimate(nominal.x[0] + shift, predicted_v, variance)

        decays, noises = self._error_dynamics(model.dt_s)
        soc_per_bias = self.current_bias_a * expected.p.soc_per_a
        f = ((1.0, soc_per_bias) + (0.0,) * ERRORS, *diagonal((1.0, 1.0, *decays))[1:])
        soc_noise = self._soc_noise(model, nominal, expected, sample.current_a)
        members = []
        for each, log_weight, weight in zip(corrected, log_weights, weights):
            q = (soc_noise + jump_variance(self.q_jump, each.jump, self._spread), 0.0, *noises)
            covariance = matrix_add(sandwich(f, each.covariance), diagonal(q))
            moved = matvec(f, (each.mean[0] - shift, *each.mean[1:]))
            members.append(BankMember(moved, pack(covariance), log_weight, weight))
        nominal = self._advance(model, nominal, expected.p, sample, shift, mean(each.residual_v for each in corrected))
        return BankState(nominal, tuple(members)), estimate

    def wake(self, model: Model, state: BankState, slept_s: Scalar) -> BankState:
        nominal, soc_noise = self._after_sleep(model, state.nominal, slept_s)
        decays, noises = self._error_dynamics(slept_s)
        f = diagonal((1.0, 1.0, *decays))
        q = diagonal((soc_noise, 0.0, *noises))

        def moved(member: BankMember) -> BankMember:
            covariance = matrix_add(sandwich(f, unpack(member.covariance)), q)
            return member._replace(mean=matvec(f, member.mean), covariance=pack(covariance))

        return BankState(nominal, tuple(map(moved, state.members)))

    def _correct(
        self, model: Model, member: BankMember, expected: CommonPrediction, sample: Sample
    ) -> _CorrectedMember:
        covariance = unpack(member.covariance)
        errors = member.mean[2:]
        line = secant(model, expected.surface + member.mean[0], covariance[0][0])
        sizes = self._error_sizes(expected, line.slope_v)
        predicted_v = shared(line.middle_v + _BEND_MEAN * line.bend_v + expected.beside_ocv_v + dot(sizes, errors))
        r = shared(expected.noise_variance + _BEND_VARIANCE * line.bend_v**2)
        update = linear_update(covariance, (line.slope_v, 0.0, *sizes), r, sample, guarded=True)
        residual_v = sample.residual(predicted_v)
        correction = scale(residual_v, update.gain)
        per_variance = shared(residual_v * (1 / update.residual_variance))
        log_likelihood = -0.5 * (residual_v * per_variance + jnp.log(update.residual_variance))
        remembered = member.log_weight * (_FORGETTING_S / (_FORGETTING_S + model.dt_s))
        return _CorrectedMember(
            mean=tuple(map(shared, add(member.mean, correction))),
            covariance=update.covariance,
            log_weight=select(sample.valid, remembered + log_likelihood, member.log_weight),
            predicted_v=predicted_v,
            jump=correction[0],
            residual_v=r * per_variance,
        )


def _normalised(log_weights: list[Scalar]) -> tuple[Vector, Vector]:
    """Returns the logarithms minus the largest of them, and the weights, which sum to 1."""
    largest = reduce(jnp.maximum, log_weights)
    relative = tuple(shared(jnp.maximum(value - largest, _LEAST_LOG_WEIGHT)) for value in log_weights)
    weights = tuple(map(jnp.exp, relative))
    return relative, scale(1 / total(weights), weights)
