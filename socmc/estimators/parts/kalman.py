"""What the Kalman filters share: their noise settings, their state and the linear update."""

from dataclasses import replace
from typing import ClassVar, NamedTuple, Self

import jax.numpy as jnp

from socmc.algebra import diagonal, dot, downdate, matrix_add, matvec, pack, sandwich, scale, shared, total, unpack
from socmc.array_types import EstimatorState, Matrix, Scalar, Vector
from socmc.cell.model import Model, Parameters
from socmc.errors import check_number
from socmc.estimators.base import Estimator, Sample, check_per_state, gains
from socmc.estimators.gain_fields import GainVector, per_state_gain, scalar_gain


class KalmanState(NamedTuple):
    x: Vector
    lost: Scalar
    """What rounding has taken from SOC. See `Model.advance`."""
    covariance: Matrix
    """The lower triangle of P."""


class _DefaultNoise(NamedTuple):
    q: Vector
    r: float
    p0: Vector
    r_load: float | None = None


def _default_noise(model: Model, allow_for_model_error: bool, prior_c_rate: float) -> _DefaultNoise:
    """With `allow_for_model_error`, a fitted cell's error counts as coloured noise, so the filter averages longer."""
    cell, dt_s = model.cell, model.dt_s
    p = model.parameters(0.5)
    one_c = cell.capacity_ah

    def q(soc_per_s: float, rc_per_s: float = 1e-8) -> Vector:
        """Q from variances per second. SOC also gets the variance of a current error of 1% of 1 C."""
        soc = (0.01 * one_c * p.soc_per_a) ** 2 + soc_per_s * dt_s
        return model.states.vector(soc=soc, rc=rc_per_s * dt_s, hysteresis=1e-8 * dt_s)

    p0 = model.states.vector(soc=0.1, rc=1e-6, hysteresis=1e-4)

    def polarised_p0(c_rate: float) -> Vector:
        """P0 for a cell that this current may have polarised before the start."""
        return model.states.with_rc(p0, tuple((ohm * c_rate * one_c) ** 2 for ohm in p.r_ohm))

    # The voltage is trusted to 10 mV plus a tenth of the 1 C drop.
    r = 0.01**2 + (0.1 * p.r0_ohm * one_c) ** 2
    if not (allow_for_model_error and cell.model_error):
        # SOC may drift by 2 points an hour. With less, an EKF that starts on a steep OCV settles on a wrong SOC.
        return _DefaultNoise(q(1e-7), r, p0)
    if not cell.load_error:  # The cell was fitted in format 2, and its results must stay the same.
        return _DefaultNoise(q(1e-9), r, polarised_p0(1.0), r_load=1 / dt_s)
    # Half a minute of samples counts as one. So the first sample, which is linearised at the guess, cannot decide SOC.
    return _DefaultNoise(q(1e-9, rc_per_s=1e-9), r * max(30 / dt_s, 1), polarised_p0(prior_c_rate), r_load=2 / dt_s)


@gains
class KalmanFilter(Estimator):
    """The base of the Kalman filters. `q` and `p0` are diagonals: give one number for all states, or one for each."""

    _PRIOR_C_RATE: ClassVar[float] = 0.4
    """The default `p0` of a fitted cell allows for the polarisation of this current. With more, the error of the first
    step would stay in the slowest pair for minutes."""

    q: GainVector = per_state_gain("Process noise of {}, per sample", soc_unit="", voltage_unit="V²")
    """The diagonal of the process noise Q. Give one variance for all states, or a list: SOC, each RC voltage, then any
    hysteresis. In `aukf` it is the lower limit of the adapted noise.

    With None and a time step of dt seconds, it is 1e-7 dt + (0.01 dt / 3600)² for SOC, and 1e-8 dt for the other
    states. If the cell has a `model_error` and `r` is not set, 1e-9 replaces 1e-7. If that cell also has a
    `load_error`, the RC voltages get 1e-9 dt.
    """
    r: Scalar = scalar_gain("Variance of the voltage, per sample", "V²")
    """The measurement noise R, which must be above 0. In `aukf` it is the starting value and the lower limit of the
    adapted noise.

    None means 0.01² + (0.1 R0 Q)², where R0 is the series resistance at SOC 0.5 and Q is the capacity in Ah. If the
    cell has a `load_error` and the time step dt is under 30 s, this is multiplied by 30 / dt. The filters that also
    estimate parameters take ten times the result, plus (0.1 V)².
    """
    p0: GainVector = per_state_gain("Starting variance of {}", soc_unit="", voltage_unit="V²")
    """The diagonal of the initial covariance P. Give one variance for all states, or a list: SOC, each RC voltage, then
    any hysteresis.

    None means 0.1 for SOC, 1e-6 for each RC voltage and 1e-4 for hysteresis. If the cell has a `model_error` and `r` is
    not set, each RC pair gets the square of its steady voltage at 1 C. If that cell also has a `load_error`, the
    current is 0.4 C, or 2 C in the filters that also estimate parameters.
    """
    r_load: Scalar = scalar_gain("Variance of the voltage per square of the overpotential", kw_only=True)
    """This number times (R0 I + the RC voltages)² is added to `r`, because a fitted model is least accurate under load.

    None adds nothing, unless the cell has a `model_error` and `r` is not set. It then means 1 / dt, or 2 / dt if the
    cell also has a `load_error`. Here dt is the time step in seconds.
    """

    def design(self, model: Model) -> Self:
        default = _default_noise(model, allow_for_model_error=self.r is None, prior_c_rate=self._PRIOR_C_RATE)
        r_load = default.r_load if self.r_load is None else self.r_load
        return replace(
            self,
            q=check_per_state("q", self._entries_of("q", default.q), model, at_least=0),
            r=check_number("r", default.r if self.r is None else self.r, above=0),
            p0=check_per_state("p0", self._entries_of("p0", default.p0), model, above=0),
            r_load=None if r_load is None else check_number("r_load", r_load, at_least=0),
        )

    def _entries_of(self, key: str, default: Vector) -> object:
        """The field's value, not yet checked. None gives the default, and one number is repeated for all entries."""
        given = getattr(self, key)
        if given is None:
            return default
        return (given,) * len(default) if isinstance(given, int | float) else given

    def voltage_variance(self, model: Model, x: Vector, current_a: Scalar, p: Parameters) -> Scalar:
        """R for this sample."""
        if self.r_load is None:
            return self.r
        return (
            self.r + self.r_load * total((*model.states.rc_of(x), model.series_ohm(x, current_a, p) * current_a)) ** 2
        )

    def init(self, model: Model, soc: Scalar) -> EstimatorState:
        return KalmanState(model.at_rest(soc), 0.0, pack(diagonal(self.p0)))

    def wake(self, model: Model, state: EstimatorState, slept_s: Scalar) -> EstimatorState:
        """P = F P F' + Q for the whole sleep. Any unknowns that follow x in P stay as they are."""
        unknowns = len(state.covariance) - model.size
        f = diagonal(model.decays(state.x[0], slept_s) + (1.0,) * unknowns)
        q = diagonal(self._sleep_noise(model, slept_s) + (0.0,) * unknowns)
        covariance = matrix_add(sandwich(f, unpack(state.covariance)), q)
        return state._replace(x=model.relaxed(state.x, slept_s), covariance=pack(covariance))

    def _sleep_noise(self, model: Model, slept_s: Scalar) -> Vector:
        """Q's diagonal for a whole sleep. A state that does not decay gains at most its starting variance."""
        noise = [jnp.minimum(q * (slept_s / model.dt_s), p0) for q, p0 in zip(self.q, self.p0)]
        leaks = zip(model.parameters(0.5).leak, model.asleep(slept_s).parameters(0.5).leak)
        for j, (in_step, in_sleep) in zip(model.states.rc, leaks):
            noise[j] = self.q[j] * in_sleep * (2 - in_sleep) / (in_step * (2 - in_step))
        return tuple(noise)


class MeasurementUpdate(NamedTuple):
    gain: Vector
    covariance: Matrix
    residual_variance: Scalar


def linear_update(
    covariance: Matrix, h: Vector, r: Scalar, sample: Sample, *, guarded: bool = False
) -> MeasurementUpdate:
    """S = H P H' + R, the gain K = P H' / S and the covariance P - K H P. K is zero when the voltage is missing.

    Weakly observable states make P nearly singular. `guarded` raises each variance by a bound on the update's rounding
    error, which keeps such a P positive definite in float32.
    """
    ph = matvec(covariance, h)
    if guarded:  # The filters that need this are so large that XLA splits the update into several loops.
        ph = tuple(map(shared, ph))
    variance = dot(h, ph) + r
    gain = scale(sample.weight / variance, ph)
    corrected = downdate(covariance, gain, ph)
    if guarded:
        rounding = 2 * len(h) * float(jnp.finfo(jnp.result_type(variance)).eps)
        corrected = matrix_add(corrected, diagonal([rounding * row[i] for i, row in enumerate(covariance)]))
    return MeasurementUpdate(gain, corrected, variance)
