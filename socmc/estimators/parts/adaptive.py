"""What the adaptive Kalman filters share: their settings, and one EKF step on the augmented model."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import ClassVar, NamedTuple, Self

from socmc.algebra import add, diagonal, matrix_add, pack, sandwich, scale, shared, unpack
from socmc.array_types import Matrix, Scalar, Vector
from socmc.cell.model import Model
from socmc.errors import InputError, check_number
from socmc.estimators.base import Estimate, Sample, gains
from socmc.estimators.gain_fields import GainLabel, GainVector, vector_gain
from socmc.estimators.parts.augmented import CIRCUIT, AugmentedModel
from socmc.estimators.parts.extended import ExtendedFilter
from socmc.estimators.parts.kalman import linear_update

# Paper D's variances are for theta itself. Dividing by the squares of its printed values (one minus them, for its
# two decay factors) turns them into variances of multipliers.
_PRINTED_THETA = (6.94e-5, 1 - 0.989, 3.31e-4, 1 - 0.998, 0.08)
PAPER_D = {
    "q": (1e-6, 1e-8, 1e-8),
    "r": 1e-4,
    "p0": (0.0625, 0.01, 1e-6),
    "q_theta": tuple(q / theta**2 for q, theta in zip((5e-11, 1e-8, 1e-10, 1e-4, 1e-8), _PRINTED_THETA)),
    "p0_theta": tuple(p / theta**2 for p, theta in zip((1e-10, 0.0625, 1e-7, 0.0625, 1e-3), _PRINTED_THETA)),
}


class UnknownKind(NamedTuple):
    """One kind of entry in theta. For a bias of the current, the standard deviations are in units of 1 C."""

    description: str
    variance_unit: str
    first_std: float
    """The default standard deviation at the start."""
    hourly_std: float
    """The default standard deviation of its drift in one hour."""


UNKNOWN_KINDS = {
    "soc_per_a": UnknownKind("the capacity's multiplier", "", 0.15, 0.002),
    "leak": UnknownKind("the RC decays' multipliers", "", 0.2, 0.01),
    "rc_gain": UnknownKind("the RC gains' multipliers", "", 0.2, 0.01),
    "hysteresis_per_a": UnknownKind("the hysteresis rate's multiplier", "", 0.2, 0.01),
    "r0": UnknownKind("R0's multiplier", "", 0.3, 0.02),
    "current_bias_a": UnknownKind("the current's bias", "A²", 0.02, 0.001),
    "voltage_bias_v": UnknownKind("the voltage's bias", "V²", 0.003, 0.0002),
}


class JointState(NamedTuple):
    x: Vector
    lost: Scalar
    theta: Vector
    covariance: Matrix
    """The lower triangle of the covariance of (x, theta)."""


def _per_kind_gain(meaning: str) -> GainVector:
    """A field with a variance for each of the filter's `KINDS`. In `meaning`, {} stands for the unknown."""

    def labels(estimator: "AdaptiveFilter", _: Model) -> list[GainLabel]:
        kinds = (UNKNOWN_KINDS[kind] for kind in estimator.KINDS)
        return [GainLabel(meaning.format(kind.description), kind.variance_unit) for kind in kinds]

    return vector_gain(labels)


@gains
class AdaptiveFilter(ExtendedFilter):
    """The base of the EKFs that also estimate unknown parameters, theta.

    `q_theta` and `p0_theta` are the variances of the unknowns. Give one number for all, or one for each of `KINDS`.
    """

    KINDS: ClassVar[tuple[str, ...]] = CIRCUIT
    DEFAULT_Q_JUMP = 16 * ExtendedFilter.DEFAULT_Q_JUMP
    """These filters have a far larger default `r`, so they make more and smaller corrections. With the factor 16, each
    correction counts as if it were twice as large."""
    _PRIOR_C_RATE = 2.0
    """The unknowns take up any polarisation that `p0` does not allow for, and then keep SOC wrong. A cold cell has ten
    times the resistance for which the gains are designed."""

    q_theta: GainVector = _per_kind_gain("Process noise of {}, per sample")
    """The process noise of the estimated parameters, as variances per sample. Give one number for all parameters, or a
    list in the same order as `p0_theta`.

    With None, the standard deviation of the drift in one hour is 0.2% for the capacity, 1% for the RC parameters and
    the hysteresis rate, and 2% for R0. It is 0.001 C for the current bias, and 0.2 mV for the voltage bias.
    """
    p0_theta: GainVector = _per_kind_gain("Starting variance of {}")
    """The initial variances of the estimated parameters. Give one number for all parameters, or a list. In
    `robust_ekf`, the order is R0, current bias, voltage bias, capacity. In the other filters, it is capacity, RC decay,
    RC gain, hysteresis rate, R0. The biases are in amperes and volts. Every other parameter is a multiplier of the
    model's value, and starts at 1.

    With None, the standard deviation is 15% for the capacity, 20% for the RC parameters and the hysteresis rate, and
    30% for R0. It is 0.02 C for the current bias, and 3 mV for the voltage bias.
    """

    def design(self, model: Model) -> Self:
        p0, hourly = [], []
        for kind in self.KINDS:
            unit = model.cell.capacity_ah if kind == "current_bias_a" else 1.0
            p0.append((UNKNOWN_KINDS[kind].first_std * unit) ** 2)
            hourly.append((UNKNOWN_KINDS[kind].hourly_std * unit) ** 2)
        designed = super().design(model)
        return replace(
            designed,
            # With the plain filters' r, the unknowns absorb a wrong guess, and SOC settles on a wrong value.
            r=0.1**2 + 10 * designed.r if self.r is None else designed.r,
            q_theta=self._per_kind("q_theta", scale(model.dt_s / 3600, tuple(hourly)), at_least=0),
            p0_theta=self._per_kind("p0_theta", tuple(p0), above=0),
        )

    def effective_settings(self, model: Model) -> dict[str, object]:
        """A variance counts only if the filter estimates its unknown on this cell."""
        augmented = AugmentedModel(model, self._estimated_kinds, 0.5)
        variances = {key: self._per_unknown(augmented, getattr(self, key)) for key in ("q_theta", "p0_theta")}
        return super().effective_settings(model) | variances

    @property
    def _estimated_kinds(self) -> tuple[str, ...]:
        return self.KINDS

    def _per_kind(self, key: str, default: Vector, **limits: float) -> Vector:
        """Fill in and check a gain that has an entry for each of `KINDS`."""
        values = self._entries_of(key, default)
        count = len(self.KINDS)
        if not isinstance(values, tuple | list) or len(values) != count:
            raise InputError(f"{key} must be a list of {count} numbers, for {', '.join(self.KINDS)}; not {values!r}.")
        return tuple(check_number(key, value, **limits) for value in values)

    def _per_unknown(self, augmented: AugmentedModel, variances: Vector) -> Vector:
        """From a variance for each of `KINDS`, to one for each entry of theta."""
        return augmented.vector(dict(zip(self.KINDS, variances, strict=True)))

    def _joint_init(self, model: Model, kinds: Sequence[str], soc: Scalar) -> JointState:
        augmented = AugmentedModel(model, kinds, soc)
        p0 = (*self.p0, *self._per_unknown(augmented, self.p0_theta))
        return JointState(model.at_rest(soc), 0.0, augmented.start(), pack(diagonal(p0)))

    def _joint_step(
        self,
        model: Model,
        kinds: Sequence[str],
        state: JointState,
        sample: Sample,
        held: Mapping[str, Scalar] | None = None,
    ) -> tuple[JointState, Estimate]:
        """The EKF on (x, theta), with H = [dV/dx, dV/dtheta] and F = [[dx'/dx, dx'/dtheta], [0, I]]."""
        x, n = state.x, model.size
        augmented = AugmentedModel(model, kinds, x[0], sample.current_a, held)
        at = augmented.circuit(state.theta)
        predicted = augmented.voltage(x, at)
        h = model.voltage_gradient(x) + augmented.voltage_sensitivity(x, at)
        r = self.voltage_variance(model, x, at.current_a, at.p)
        gain, covariance, variance = linear_update(unpack(state.covariance), h, r, sample, guarded=True)
        correction = scale(sample.residual(predicted), gain)
        corrected = add(x, correction[:n])
        theta = augmented.corrected(state.theta, correction[n:])
        estimate = Estimate(corrected[0], predicted, covariance[0][0], augmented.report(theta))

        at = augmented.circuit(theta)
        blocks = zip(model.transition(at.current_a, at.p), augmented.state_sensitivity(corrected, at))
        f = tuple(tuple(map(shared, a + b)) for a, b in blocks) + diagonal((1.0,) * len(h))[n:]
        q = (*self.process_noise(correction, gain[0] ** 2 * variance), *self._per_unknown(augmented, self.q_theta))
        covariance = matrix_add(sandwich(f, covariance), diagonal(q))
        x, lost = model.advance(x, state.lost, at.current_a, at.p, correction[:n])
        return JointState(x, lost, theta, pack(covariance)), estimate
