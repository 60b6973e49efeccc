"""The two-stage extended Kalman filter (paper D)."""

from typing import NamedTuple

from socmc.algebra import (
    add,
    diagonal,
    dot,
    matmul,
    matrix_add,
    matvec,
    pack,
    sandwich,
    scale,
    shared,
    subtract,
    symmetric,
    transpose,
    unpack,
)
from socmc.array_types import Matrix, Scalar, Vector
from socmc.cell.model import Model
from socmc.estimators.base import Estimate, Sample, decays, gains, relaxed
from socmc.estimators.parts.adaptive import PAPER_D, AdaptiveFilter
from socmc.estimators.parts.augmented import Augmented
from socmc.estimators.parts.kalman import linear_update
from socmc.numerics.factorization import solve


class Stages(NamedTuple):
    x: Vector
    lost: Scalar
    theta: Vector
    state_covariance: Matrix
    """Of x given theta, packed."""
    theta_covariance: Matrix
    u: Matrix


def _shared(m: Matrix) -> Matrix:
    return tuple(tuple(map(shared, row)) for row in m)


@gains
class TwoStageEkf(AdaptiveFilter):
    """The joint EKF as a state filter and a parameter filter, coupled by U before a correction and by V after it.

    The joint covariance is T diag(Px, Pt) T' with T = [[I, U], [0, I]]. With D = dV/dtheta and G = dx'/dtheta:

        S = H U + D      Kx = Px H' / (H Px H' + R)      Kt = Pt S' / (S Pt S' + H Px H' + R)      V = U - Kx S
        theta += Kt e    x += (Kx + V Kt) e
        W = F V + G      Pt += Qt      U = W - W Qt Pt^-1      Px = F Px F' + Q + U Qt W'
    """

    PAPERS = {"D": PAPER_D}

    def init(self, model: Model, soc: Scalar) -> Stages:
        augmented = Augmented(model, self.KINDS, soc)
        p0_theta = self._per_unknown(augmented, self.p0_theta)
        u = ((0.0,) * len(p0_theta),) * model.size
        return Stages(model.at_rest(soc), 0.0, augmented.start(), pack(diagonal(self.p0)), pack(diagonal(p0_theta)), u)

    def step(self, model: Model, state: Stages, sample: Sample) -> tuple[Stages, Estimate]:
        x = state.x
        augmented = Augmented(model, self.KINDS, x[0], sample.current_a)
        at = augmented.circuit(state.theta)
        predicted, h = augmented.voltage(x, at), model.voltage_gradient(x)
        s = tuple(map(shared, add(matvec(transpose(state.u), h), augmented.voltage_sensitivity(at))))
        r = self.voltage_variance(x, at.current_a, at.p)
        kx, px, variance = linear_update(unpack(state.state_covariance), h, r, sample, guarded=True)
        kt, pt, whole_variance = linear_update(unpack(state.theta_covariance), s, variance, sample, guarded=True)
        v = _shared(tuple(subtract(row, scale(k, s)) for row, k in zip(state.u, kx)))
        residual = sample.residual(predicted)
        gain = add(kx, matvec(v, kt))
        correction = tuple(map(shared, scale(residual, gain)))
        corrected, theta = add(x, correction), augmented.corrected(state.theta, scale(residual, kt))
        estimate = Estimate(corrected[0], predicted, px[0][0] + dot(v[0], matvec(pt, v[0])), augmented.report(theta))

        at = augmented.circuit(theta)
        f, qt = model.transition(at.current_a, at.p), diagonal(self._per_unknown(augmented, self.q_theta))
        w = _shared(matrix_add(matmul(f, v), augmented.state_sensitivity(corrected, at)))
        pt, wq = matrix_add(pt, qt), matmul(w, qt)
        u = tuple(map(subtract, w, solve(pt, wq)))
        q = self.process_noise(correction, gain[0] ** 2 * whole_variance)
        noise = matrix_add(diagonal(q), symmetric(model.size, lambda i, j: dot(u[i], wq[j])))
        x, lost = model.advance(x, state.lost, at.current_a, at.p, correction)
        return Stages(x, lost, theta, pack(matrix_add(sandwich(f, px), noise)), pack(pt), u), estimate

    def wake(self, model: Model, state: Stages, slept_s: Scalar) -> Stages:
        """As the joint filter does: G and Qt are 0."""
        f = diagonal(decays(model, state.x[0], slept_s))
        px = matrix_add(sandwich(f, unpack(state.state_covariance)), diagonal(self._sleep_noise(model, slept_s)))
        return state._replace(x=relaxed(model, state.x, slept_s), state_covariance=pack(px), u=matmul(f, state.u))
