"""What the Kalman filters share: their noise settings, their state and the linear update."""

from dataclasses import field, replace
from typing import Any, NamedTuple, Self

from socmc.algebra import Matrix, Scalar, Vector, diagonal, dot, downdate, matvec, pack, scale, select, total
from socmc.cell.model import Model, Parameters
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
    r_load: Any = field(default=None, kw_only=True)
    """Adds this times the square of the model's resistive drop to `r`, since a fitted cell errs most under load."""

    def design(self, model: Model) -> Self:
        # The current is trusted to 1% of 1 C, and the voltage to 10 mV plus a tenth of the 1 C drop. SOC may also
        # wander by 2 points an hour: with less, an EKF that starts on a steep part of the OCV settles on a wrong SOC.
        p, one_c, r_load = model.parameters(0.5), model.cell.capacity_ah, self.r_load
        wander, r = 1e-7, 0.01**2 + (0.1 * p.r0_ohm * one_c) ** 2
        p0 = per_state(model, 0.1, 1e-6, 1e-4)
        if model.cell.model_error and self.r is None:
            # A measured cell's errors last, so average over longer; and it may start polarised by a load of 1 C.
            wander, r_load = 1e-9, 1 / model.dt_s if r_load is None else r_load
            p0 = (p0[0], *((ohm * one_c) ** 2 for ohm in p.r_ohm), *p0[1 + model.pairs :])
        q = per_state(model, (0.01 * one_c * p.soc_per_a) ** 2 + wander * model.dt_s, *(1e-8 * model.dt_s,) * 2)
        return replace(
            self,
            q=check_per_state("q", self._spread("q", q), model, at_least=0),
            r=check_number("r", r if self.r is None else self.r, above=0),
            p0=check_per_state("p0", self._spread("p0", p0), model, above=0),
            r_load=None if r_load is None else check_number("r_load", r_load, at_least=0),
        )

    def _spread(self, key: str, default: Vector) -> Any:
        """The field's value, with one number standing for all entries."""
        given = getattr(self, key)
        return default if given is None else (given,) * len(default) if isinstance(given, int | float) else given

    def voltage_variance(self, x: Vector, current_a: Scalar, p: Parameters) -> Scalar:
        """R for this sample."""
        if self.r_load is None:
            return self.r
        return self.r + self.r_load * total((*x[1 : 1 + len(p.r_ohm)], p.r0_ohm * current_a)) ** 2

    def init(self, model: Model, soc: Scalar) -> Any:
        return Belief(model.at_rest(soc), 0.0, pack(diagonal(self.p0)))


def linear_update(covariance: Matrix, h: Vector, r: Scalar, sample: Sample) -> tuple[Vector, Matrix]:
    """The gain K = P H' / (H P H' + R) and the covariance P - K H P. K is zero when the voltage is missing."""
    ph = matvec(covariance, h)
    gain = scale(select(sample.valid, 1 / (dot(h, ph) + r), 0.0), ph)
    return gain, downdate(covariance, gain, ph)
