"""What the Kalman filters share: their noise settings, their state and the linear update."""

from dataclasses import field, replace
from typing import Any, NamedTuple, Self

import jax.numpy as jnp

from socmc.algebra import diagonal, dot, downdate, matrix_add, matvec, pack, sandwich, scale, shared, total, unpack
from socmc.array_types import Matrix, Scalar, Vector
from socmc.cell.model import Model, Parameters
from socmc.errors import check_number
from socmc.estimators.base import Estimator, Sample, check_per_state, decays, gains, per_state, relaxed


class Belief(NamedTuple):
    x: Vector
    lost: Scalar
    covariance: Matrix
    """Packed: its lower triangle."""


class _Noise(NamedTuple):
    q: Vector
    r: float
    p0: Vector
    r_load: float | None = None


def _default_noise(model: Model, lasting: bool) -> _Noise:
    """With `lasting`, a measured cell's errors are taken to last, so that the filter averages over longer."""
    cell, dt_s, p = model.cell, model.dt_s, model.parameters(0.5)
    one_c = cell.capacity_ah

    def q(wander: float, rc: float = 1e-8) -> Vector:
        """The current is trusted to 1% of 1 C. The other variances are per second."""
        return per_state(model, (0.01 * one_c * p.soc_per_a) ** 2 + wander * dt_s, rc * dt_s, 1e-8 * dt_s)

    def polarised(c_rate: float) -> Vector:
        return (p0[0], *((ohm * c_rate * one_c) ** 2 for ohm in p.r_ohm), *p0[1 + model.pairs :])

    # The voltage is trusted to 10 mV plus a tenth of the 1 C drop.
    r, p0 = 0.01**2 + (0.1 * p.r0_ohm * one_c) ** 2, per_state(model, 0.1, 1e-6, 1e-4)
    if not (lasting and cell.model_error):
        # SOC may wander by 2 points an hour: with less, an EKF that starts on a steep OCV settles on a wrong SOC.
        return _Noise(q(1e-7), r, p0)
    if not cell.load_error:  # Fitted in format 2, whose results stay as they were.
        return _Noise(q(1e-9), r, polarised(1.0), 1 / dt_s)
    # Half a minute of samples counts as one, so the first, linearised at the guess, cannot settle the matter. With more
    # polarisation allowed for, the error of that first step hides in the slowest pair for many minutes.
    return _Noise(q(1e-9, rc=1e-9), r * max(30 / dt_s, 1), polarised(0.4), 2 / dt_s)


@gains
class KalmanFilter(Estimator):
    """Variances, per sample. `q` and `p0` are diagonals: one number for all states, or one for each."""

    q: Any = None
    r: Any = None
    p0: Any = None
    r_load: Any = field(default=None, kw_only=True)
    """Adds this times the square of the model's resistive drop to `r`, since a fitted cell errs most under load."""

    def design(self, model: Model) -> Self:
        default = _default_noise(model, lasting=self.r is None)
        r_load = default.r_load if self.r_load is None else self.r_load
        return replace(
            self,
            q=check_per_state("q", self._spread("q", default.q), model, at_least=0),
            r=check_number("r", default.r if self.r is None else self.r, above=0),
            p0=check_per_state("p0", self._spread("p0", default.p0), model, above=0),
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

    def wake(self, model: Model, state: Any, slept_s: Scalar) -> Any:
        """P = F P F' + Q for the whole sleep. Any unknowns that follow x in P stay as they are."""
        unknowns = len(state.covariance) - model.size
        f = diagonal(decays(model, state.x[0], slept_s) + (1.0,) * unknowns)
        q = diagonal(self._sleep_noise(model, slept_s) + (0.0,) * unknowns)
        covariance = matrix_add(sandwich(f, unpack(state.covariance)), q)
        return state._replace(x=relaxed(model, state.x, slept_s), covariance=pack(covariance))

    def _sleep_noise(self, model: Model, slept_s: Scalar) -> Vector:
        """Q's diagonal for a whole sleep. What does not decay gains at most the doubt that it started with."""
        noise = [jnp.minimum(q * (slept_s / model.dt_s), p0) for q, p0 in zip(self.q, self.p0)]
        leaks = zip(model.parameters(0.5).leak, model.asleep(slept_s).parameters(0.5).leak)
        for j, (in_step, in_sleep) in enumerate(leaks, start=1):
            noise[j] = self.q[j] * in_sleep * (2 - in_sleep) / (in_step * (2 - in_step))
        return tuple(noise)


class Update(NamedTuple):
    gain: Vector
    covariance: Matrix
    residual_variance: Scalar


def linear_update(covariance: Matrix, h: Vector, r: Scalar, sample: Sample, *, guarded: bool = False) -> Update:
    """S = H P H' + R, the gain K = P H' / S and the covariance P - K H P. K is zero when the voltage is missing.

    Weakly observable states make P nearly singular. `guarded` raises each variance by a bound on the update's rounding
    error, which keeps such a P positive definite in float32.
    """
    ph = matvec(covariance, h)
    if guarded:  # Such filters are large enough for XLA to split the update into several loops.
        ph = tuple(map(shared, ph))
    variance = dot(h, ph) + r
    gain = scale(sample.weight / variance, ph)
    corrected = downdate(covariance, gain, ph)
    if guarded:
        rounding = 2 * len(h) * float(jnp.finfo(jnp.result_type(variance)).eps)
        corrected = matrix_add(corrected, diagonal([rounding * row[i] for i, row in enumerate(covariance)]))
    return Update(gain, corrected, variance)
