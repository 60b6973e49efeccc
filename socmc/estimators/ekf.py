"""The extended Kalman filter (papers A and D)."""

from socmc.algebra import diagonal, matrix_add, pack, sandwich, scale, unpack
from socmc.cell.model import Model
from socmc.estimators.base import Estimate, Sample, gains
from socmc.estimators.parts.extended import ExtendedFilter
from socmc.estimators.parts.kalman import KalmanState, linear_update


@gains
class Ekf(ExtendedFilter):
    """The extended Kalman filter (EKF).

    It corrects with x += K e and P -= K H P, where e is the measured minus the predicted voltage.
    It then predicts with x = f(x, I) and P = F P F' + Q, where f is the cell model.
    """

    PAPERS = {"A": {"q": 0.0015, "r": 5.0, "p0": 0.02}, "D": {"q": 1e-4, "r": 1e-4, "p0": 0.5}}

    def step(self, model: Model, state: KalmanState, sample: Sample) -> tuple[KalmanState, Estimate]:
        x, current = state.x, sample.current_a
        p = model.parameters(x[0])
        predicted = model.voltage(x, current, p)
        h = model.voltage_gradient(x)
        r = self.voltage_variance(model, x, current, p)
        gain, covariance, variance = linear_update(unpack(state.covariance), h, r, sample)
        correction = scale(sample.residual(predicted), gain)
        estimate = Estimate(x[0] + correction[0], predicted, covariance[0][0])
        q = self.process_noise(correction, gain[0] ** 2 * variance)
        covariance = matrix_add(sandwich(model.transition(current, p), covariance), diagonal(q))
        return KalmanState(*model.advance(x, state.lost, current, p, correction), pack(covariance)), estimate
