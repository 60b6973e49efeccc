"""What the Kalman filters share: their noise settings, their state and the linear update."""

from dataclasses import replace
from typing import Any, NamedTuple, Self

from socmc.algebra import Matrix, Scalar, Vector, diagonal, dot, downdate, matvec, pack, scale, select
from socmc.cell.model import Model
from socmc.errors import check_number
from socmc.estimators.base import Estimator, Sample, check_per_state, gains, per_state


class Belief(NamedTuple):
    x: Vector
    lost: Scalar
    covariance: Matrix
    """Packed: its lower triangle."""


@gains
class KalmanFilter(Estimator):
    """Variances, per sample. `q` and `p0` are diagonals: one number for all states, or one for each."""

    q: Any = None
    r: Any = None
    p0: Any = None

    def design(self, model: Model) -> Self:
        # The current is trusted to 1% of 1 C, and the voltage to 10 mV plus a tenth of the 1 C drop. SOC may also
        # wander by 2 points an hour: with less, an EKF that starts on a steep part of the OCV settles on a wrong SOC.
        p, one_c = model.parameters(0.5), model.cell.capacity_ah
        wander, r = 1e-7, 0.01**2 + (0.1 * p.r0_ohm * one_c) ** 2
        if model.cell.model_error:  # Its errors last, so the filter must average over longer.
            wander, r = 1e-8, r + 10 * model.cell.model_error.rms_v**2
        q = per_state(model, (0.01 * one_c * p.soc_per_a) ** 2 + wander * model.dt_s, *(1e-8 * model.dt_s,) * 2)
        return replace(
            self,
            q=self._diagonal("q", q, model, at_least=0),
            r=check_number("r", r if self.r is None else self.r, above=0),
            p0=self._diagonal("p0", per_state(model, 0.1, 1e-6, 1e-4), model, above=0),
        )

    def _diagonal(self, key: str, default: Vector, model: Model, **limits: float) -> Vector:
        given = getattr(self, key)
        if isinstance(given, int | float):
            given = (given,) * model.size
        return check_per_state(key, default if given is None else given, model, **limits)

    def init(self, model: Model, soc: Scalar) -> Any:
        return Belief(model.at_rest(soc), 0.0, pack(diagonal(self.p0)))


def linear_update(covariance: Matrix, h: Vector, r: Scalar, sample: Sample) -> tuple[Vector, Matrix]:
    """The gain K = P H' / (H P H' + R) and the covariance P - K H P. K is zero when the voltage is missing."""
    ph = matvec(covariance, h)
    gain = scale(select(sample.valid, 1 / (dot(h, ph) + r), 0.0), ph)
    return gain, downdate(covariance, gain, ph)
