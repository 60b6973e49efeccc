"""What the adaptive Kalman filters share: their settings, and one EKF step on the augmented model."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar, NamedTuple, Self

from socmc.algebra import add, diagonal, matrix_add, pack, sandwich, scale, shared, unpack
from socmc.array_types import Matrix, Scalar, Vector
from socmc.cell.model import Model
from socmc.errors import InputError, check_number
from socmc.estimators.base import Estimate, Sample, gains
from socmc.estimators.parts.augmented import CIRCUIT, Augmented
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


class JointBelief(NamedTuple):
    x: Vector
    lost: Scalar
    theta: Vector
    covariance: Matrix
    """Of (x, theta), packed."""


@gains
class AdaptiveFilter(ExtendedFilter):
    """`q_theta` and `p0_theta` are the unknowns' variances: one number for all, or one for each of `KINDS`."""

    KINDS: ClassVar[tuple[str, ...]] = CIRCUIT
    DEFAULT_Q_JUMP = 16 * ExtendedFilter.DEFAULT_Q_JUMP
    """Their default `r` is far larger, so they move in more and smaller corrections. This counts each as doubled."""

    q_theta: Any = None
    p0_theta: Any = None

    def design(self, model: Model) -> Self:
        # Standard deviations at the start, and of the drift in an hour.
        one_c = model.cell.capacity_ah
        spreads = {
            "soc_per_a": (0.15, 0.002),
            "leak": (0.2, 0.01),
            "rc_gain": (0.2, 0.01),
            "hysteresis_per_a": (0.2, 0.01),
            "r0": (0.3, 0.02),
            "current_bias_a": (0.02 * one_c, 0.001 * one_c),
            "voltage_bias_v": (0.003, 0.0002),
        }
        p0, hourly = zip(*((spreads[kind][0] ** 2, spreads[kind][1] ** 2) for kind in self.KINDS))
        designed = super().design(model)
        return replace(
            designed,
            # With the plain filters' r, the unknowns absorb a far-off guess and SOC settles on a wrong value.
            r=0.1**2 + 10 * designed.r if self.r is None else designed.r,
            q_theta=self._per_kind("q_theta", scale(model.dt_s / 3600, hourly), at_least=0),
            p0_theta=self._per_kind("p0_theta", p0, above=0),
        )

    def _per_kind(self, key: str, default: Vector, **limits: float) -> Vector:
        values, count = self._spread(key, default), len(self.KINDS)
        if not isinstance(values, tuple | list) or len(values) != count:
            raise InputError(f"{key} must be a list of {count} numbers, for {', '.join(self.KINDS)}; not {values!r}.")
        return tuple(check_number(key, value, **limits) for value in values)

    def _per_unknown(self, augmented: Augmented, variances: Vector) -> Vector:
        return augmented.spread(dict(zip(self.KINDS, variances, strict=True)))

    def _joint_init(self, model: Model, kinds: Sequence[str], soc: Scalar) -> JointBelief:
        augmented = Augmented(model, kinds, soc)
        p0 = (*self.p0, *self._per_unknown(augmented, self.p0_theta))
        return JointBelief(model.at_rest(soc), 0.0, augmented.start(), pack(diagonal(p0)))

    def _joint_step(
        self,
        model: Model,
        kinds: Sequence[str],
        state: JointBelief,
        sample: Sample,
        held: Mapping[str, Scalar] | None = None,
    ) -> tuple[JointBelief, Estimate]:
        """The EKF on (x, theta), with H = [dV/dx, dV/dtheta] and F = [[dx'/dx, dx'/dtheta], [0, I]]."""
        x, n = state.x, model.size
        augmented = Augmented(model, kinds, x[0], sample.current_a, held)
        at = augmented.circuit(state.theta)
        predicted = augmented.voltage(x, at)
        h = model.voltage_gradient(x) + augmented.voltage_sensitivity(at)
        r = self.voltage_variance(x, at.current_a, at.p)
        gain, covariance, variance = linear_update(unpack(state.covariance), h, r, sample, guarded=True)
        correction = scale(sample.residual(predicted), gain)
        corrected, theta = add(x, correction[:n]), augmented.corrected(state.theta, correction[n:])
        estimate = Estimate(corrected[0], predicted, covariance[0][0], augmented.report(theta))

        at = augmented.circuit(theta)
        blocks = zip(model.transition(at.current_a, at.p), augmented.state_sensitivity(corrected, at))
        f = tuple(tuple(map(shared, a + b)) for a, b in blocks) + diagonal((1.0,) * len(h))[n:]
        q = (*self.process_noise(correction, gain[0] ** 2 * variance), *self._per_unknown(augmented, self.q_theta))
        covariance = matrix_add(sandwich(f, covariance), diagonal(q))
        x, lost = model.advance(x, state.lost, at.current_a, at.p, correction[:n])
        return JointBelief(x, lost, theta, pack(covariance)), estimate
