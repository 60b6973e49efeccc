"""The square-root cubature Kalman filter (paper B)."""

from typing import NamedTuple

from socmc.algebra import diagonal, dot, matmul, matvec, pack, scale, subtract, transpose
from socmc.array_types import Matrix, Scalar, Vector
from socmc.cell.model import Model
from socmc.estimators.base import Estimate, Sample, gains
from socmc.estimators.parts.kalman import KalmanFilter
from socmc.estimators.parts.sigma import CUBATURE, voltage_moments
from socmc.numerics.factorization import triangularise


class SquareRootState(NamedTuple):
    x: Vector
    lost: Scalar
    factor: Matrix
    """The lower triangle of S, where P = S S'."""


@gains
class Srckf(KalmanFilter):
    """The square-root cubature Kalman filter. It stores a triangular factor S of the covariance P = S S'.

    The next S is tria[F (S - K h' S), F K sqrt(R + scatter), sqrt(Q)], where tria makes a matrix triangular.
    P is never formed, so rounding cannot make it indefinite.
    """

    def init(self, model: Model, soc: Scalar) -> SquareRootState:
        return SquareRootState(model.at_rest(soc), 0.0, pack(diagonal([variance**0.5 for variance in self.p0])))

    def step(self, model: Model, state: SquareRootState, sample: Sample) -> tuple[SquareRootState, Estimate]:
        x, current = state.x, sample.current_a
        ones = (1.0,) * model.size
        factor = _square(state.factor)
        p = model.parameters(x[0])
        surface_row = matvec(transpose(factor), model.surface_gradient(x))
        predicted, h, scatter = voltage_moments(model, x, dot(surface_row, surface_row), current, p, CUBATURE)
        hs = matvec(transpose(factor), h)
        noise = self.voltage_variance(model, x, current, p) + scatter
        gain = scale(sample.weight / (dot(hs, hs) + noise), matvec(factor, hs))
        correction = scale(sample.residual(predicted), gain)
        corrected = tuple((*subtract(row, scale(k, hs)), k) for row, k in zip(factor, gain))
        *soc_row, soc_gain = corrected[0]
        variance = dot(tuple(soc_row), tuple(soc_row)) + noise * soc_gain**2
        moved = matmul(model.transition(current, p), corrected)
        factor = triangularise(tuple(a + b for a, b in zip(moved, diagonal(ones))), (*ones, noise, *self.q))
        estimate = Estimate(x[0] + correction[0], predicted, variance)
        return SquareRootState(*model.advance(x, state.lost, current, p, correction), pack(factor)), estimate

    def wake(self, model: Model, state: SquareRootState, slept_s: Scalar) -> SquareRootState:
        """S' = tria[F S, sqrt(Q)] for the whole sleep."""
        ones = (1.0,) * model.size
        f = diagonal(model.decays(state.x[0], slept_s))
        columns = tuple(a + b for a, b in zip(matmul(f, _square(state.factor)), diagonal(ones)))
        factor = triangularise(columns, (*ones, *self._sleep_noise(model, slept_s)))
        return SquareRootState(model.relaxed(state.x, slept_s), state.lost, pack(factor))


def _square(lower: Matrix) -> Matrix:
    """The square matrix with this lower triangle, and zeros above it."""
    return tuple(row + (0.0,) * (len(lower) - len(row)) for row in lower)
