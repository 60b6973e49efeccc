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
from socmc.estimators.base import Estimate, Sample, gains
from socmc.estimators.parts.adaptive import PAPER_D, AdaptiveFilter
from socmc.estimators.parts.augmented import AugmentedModel
from socmc.estimators.parts.kalman import linear_update
from socmc.numerics.factorization import solve


class TwoStageState(NamedTuple):
    x: Vector
    lost: Scalar
    theta: Vector
    state_covariance: Matrix
    """The lower triangle of Px, the covariance of x given theta."""
    theta_covariance: Matrix
    """The lower triangle of Pt."""
    u: Matrix
    """U, which couples the two filters."""


def _shared(m: Matrix) -> Matrix:
    return tuple(tuple(map(shared, row)) for row in m)


@gains
class TwoStageEkf(AdaptiveFilter):
    """The two-stage EKF: the joint EKF, split into a filter for the state x and a filter for the parameters theta.

    The matrix U couples the two filters before a correction, and V couples them after it.
    The joint covariance is T diag(Px, Pt) T' with T = [[I, U], [0, I]]. With D = dV/dtheta and G = dx'/dtheta:

        S = H U + D      Kx = Px H' / (H Px H' + R)      Kt = Pt S' / (S Pt S' + H Px H' + R)      V = U - Kx S
        theta += Kt e    x += (Kx + V Kt) e
        W = F V + G      Pt += Qt      U = W - W Qt Pt^-1      Px = F Px F' + Q + U Qt W'
    """

    PAPERS = {"D": PAPER_D}

    def init(self, model: Model, soc: Scalar) -> TwoStageState:
        augmented = AugmentedModel(model, self.KINDS, soc)
        p0_theta = self._per_unknown(augmented, self.p0_theta)
        u = ((0.0,) * len(p0_theta),) * model.size
        return TwoStageState(
            model.at_rest(soc), 0.0, augmented.start(), pack(diagonal(self.p0)), pack(diagonal(p0_theta)), u
        )

    def step(self, model: Model, state: TwoStageState, sample: Sample) -> tuple[TwoStageState, Estimate]:
        x = state.x
        augmented = AugmentedModel(model, self.KINDS, x[0], sample.current_a)
        at = augmented.circuit(state.theta)
        predicted = augmented.voltage(x, at)
        h = model.voltage_gradient(x)
        s = tuple(map(shared, add(matvec(transpose(state.u), h), augmented.voltage_sensitivity(x, at))))
        r = self.voltage_variance(model, x, at.current_a, at.p)
        kx, px, variance = linear_update(unpack(state.state_covariance), h, r, sample, guarded=True)
        kt, pt, whole_variance = linear_update(unpack(state.theta_covariance), s, variance, sample, guarded=True)
        v = _shared(tuple(subtract(row, scale(k, s)) for row, k in zip(state.u, kx)))
        residual = sample.residual(predicted)
        gain = add(kx, matvec(v, kt))
        correction = tuple(map(shared, scale(residual, gain)))
        corrected = add(x, correction)
        theta = augmented.corrected(state.theta, scale(residual, kt))
        estimate = Estimate(corrected[0], predicted, px[0][0] + dot(v[0], matvec(pt, v[0])), augmented.report(theta))

        at = augmented.circuit(theta)
        f = model.transition(at.current_a, at.p)
        qt = diagonal(self._per_unknown(augmented, self.q_theta))
        w = _shared(matrix_add(matmul(f, v), augmented.state_sensitivity(corrected, at)))
        pt = matrix_add(pt, qt)
        wq = matmul(w, qt)
        u = tuple(map(subtract, w, solve(pt, wq)))
        q = self.process_noise(correction, gain[0] ** 2 * whole_variance)
        noise = matrix_add(diagonal(q), symmetric(model.size, lambda i, j: dot(u[i], wq[j])))
        x, lost = model.advance(x, state.lost, at.current_a, at.p, correction)
        return TwoStageState(x, lost, theta, pack(matrix_add(sandwich(f, px), noise)), pack(pt), u), estimate

    def wake(self, model: Model, state: TwoStageState, slept_s: Scalar) -> TwoStageState:
        """As in the joint filter, G and Qt are 0 during a sleep."""
        f = diagonal(model.decays(state.x[0], slept_s))
        px = matrix_add(sandwich(f, unpack(state.state_covariance)), diagonal(self._sleep_noise(model, slept_s)))
        return state._replace(x=model.relaxed(state.x, slept_s), state_covariance=pack(px), u=matmul(f, state.u))
