"""The two-stage EKF (paper D)."""

from typing import NamedTuple

from socmc.algebra import (
    Matrix,
    Scalar,
    Vector,
    add,
    diagonal,
    dot,
    matmul,
    matrix_add,
    matvec,
    pack,
    plus,
    sandwich,
    scale,
    shared,
    subtract,
    symmetric,
    transpose,
    unpack,
)
from socmc.cell.model import Model
from socmc.estimators.augmented import (
    ParameterFilter,
    parameters,
    reported,
    step_sensitivity,
    theta_size,
    voltage_sensitivity,
)
from socmc.estimators.base import Estimate, Sample, gains
from socmc.estimators.kalman import linear_update
from socmc.factorization import solve_each


class TwoStages(NamedTuple):
    x: Vector
    lost: Scalar
    theta: Vector
    state_covariance: Matrix
    """Of x given theta. Packed, as is the next."""
    theta_covariance: Matrix
    coupling: Matrix
    """U."""


@gains
class TwoStageEkf(ParameterFilter):
    """The joint EKF as a state filter and a parameter filter, whose covariance is T diag(Px, Pt) T'.

    T = [[I, U], [0, I]] before a correction and [[I, V], [0, I]] after it.
    """

    def init(self, model: Model, soc: Scalar) -> TwoStages:
        size = theta_size(model)
        covariances = pack(diagonal(self.p0)), pack(diagonal(self.theta_p0))
        return TwoStages(model.at_rest(soc), 0.0, (1.0,) * size, *covariances, ((0.0,) * size,) * model.size)

    def step(self, model: Model, state: TwoStages, sample: Sample) -> tuple[TwoStages, Estimate]:
        x, u, current, px = state.x, state.coupling, sample.current_a, unpack(state.state_covariance)
        predicted = model.voltage(x, current, parameters(model, x[0], state.theta))
        h, error = model.voltage_gradient(x), sample.residual(predicted)
        s = tuple(map(shared, add(matvec(transpose(u), h), voltage_sensitivity(model, x[0], current))))
        theta_gain, pt = linear_update(unpack(state.theta_covariance), s, dot(h, matvec(px, h)) + self.r, sample)
        state_gain, px = linear_update(px, h, self.r, sample)
        v = tuple(tuple(map(shared, subtract(row, scale(k, s)))) for row, k in zip(u, state_gain))
        theta_step = scale(error, theta_gain)
        correction = tuple(map(shared, add(scale(error, state_gain), matvec(v, theta_step))))
        corrected, theta = add(x, correction), add(state.theta, theta_step)
        p = parameters(model, x[0], theta)
        estimate = Estimate(corrected[0], predicted, px[0][0] + dot(v[0], matvec(pt, v[0])), reported(model, p))

        f = model.transition(current, p)
        u_bar = matrix_add(matmul(f, v), step_sensitivity(model, x[0], corrected, current, p))
        pt = matrix_add(pt, diagonal(self.theta_q))
        noise = matmul(u_bar, diagonal(self.theta_q))
        u = tuple(map(subtract, u_bar, solve_each(pt, noise)))
        free = matrix_add(sandwich(f, px), diagonal(self.q))
        px = symmetric(model.size, lambda i, j: plus(free[i][j], dot(u[i], noise[j])))
        return TwoStages(*model.advance(x, state.lost, current, p, correction), theta, pack(px), pack(pt), u), estimate
