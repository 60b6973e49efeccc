"""What `bank_ekf` and `particle` share: a cell whose model is wrong in ways that last.

One copy of the model runs at the best estimate. Each hypothesis about SOC is an offset d from it, and expects

    V = OCV(surface + d) + h - overpotential + s_1 e_1 + s_2 e_2 + s_3 e_3 + noise

The errors e have unit variance and enter linearly. They are the model's error at rest and its error under load, both
Gauss-Markov processes, and the current that flowed before the start. docs/bank.md gives the sizes s.
"""

from dataclasses import fields, replace
from typing import Any, NamedTuple, Self

import jax.numpy as jnp

from socmc.algebra import dot, plus, select, shared, times, total
from socmc.array_types import Scalar, Vector
from socmc.cell.model import Model, Parameters
from socmc.cell.uncertainty import LoadError, ModelError
from socmc.errors import check_number
from socmc.estimators.base import Estimator, Sample, decays, gains, relaxed

ERRORS = 3
"""The number of errors e."""

# The numbers in this file were chosen together, on the development cells of docs/real-cells.md and on simulations.
_UNFITTED_AT_REST, _UNFITTED_UNDER_LOAD = ModelError(0.004, 3600.0), LoadError(0.08, 3600.0)
"""For a cell that does not state its error: about that of a good fit. The first is for each cell in series."""
_CELL_V = 3.7
"""Counts the cells in series."""
_INDEPENDENT_S = 60.0
"""What is left of the residual is correlated for about this long, so samples closer together share their weight."""
_LOADED_C_RATE = 0.05
"""A first current well above this shows that the estimator has joined a cell at work."""
_IDLE_SHARE = 0.1
"""An idle start may be a pause in a drive, so it keeps this much of `prior_load_share`."""
_NEAR_FULL_SOC = 0.1
"""A cell that starts within this of full cannot have been discharging for long."""
_TRUSTED_SPAN = 0.018
"""The mean current so far counts half once it spans this share of a pair's time constant."""
_FIRST_S = 4.0
"""The first samples have no earlier ones to share with, so their noise starts low and rises over this time."""
_RESOLVED_S = 1.0
"""Samples this close follow a drive's current. Between slower ones, charge goes uncounted."""
_NARROWEST_SOC = 0.01
"""A secant spans at least this much either way, or the knots of a table would pass for evidence."""
_MOST_DRAINED = 0.2
"""After a sleep of any length SOC is doubted by this much at most, about as a member of the bank is at the start."""
_ABOVE_ZERO = ("p0", "r", "rest_error_time_s", "load_error_time_s")


class Course(NamedTuple):
    """The model's own run, and what the samples have shown of the load and the noise."""

    x: Vector
    lost: Scalar
    remaining: Vector
    """The share of each pair's starting voltage that has not yet decayed."""
    elapsed_s: Scalar
    last_current_a: Scalar
    mean_current_a: Scalar
    loaded: Scalar
    """From 0 to 1: whether the first current showed a cell at work."""
    mean_residual_v: Scalar
    residual_variance: Scalar


class Expectation(NamedTuple):
    """What every hypothesis expects of one sample."""

    p: Parameters
    surface: Scalar
    beside_ocv_v: Scalar
    rest_v: Scalar
    load_v: Scalar
    prior_v: Scalar
    prior_soc: Scalar
    """How far diffusion moves the surface's SOC, for one standard deviation of the current before the start."""
    noise_variance: Scalar


class Secant(NamedTuple):
    middle_v: Scalar
    slope_v: Scalar
    bend_v: Scalar
    """How far the chord lies above the curve."""


def secant(model: Model, soc: Scalar, variance: Scalar) -> Secant:
    """The OCV as a line over a standard deviation either way, but not past empty or full, where it is a guess."""
    to_end = jnp.where(soc < 0.5, soc, 1 - soc)
    room = jnp.where(to_end > _NARROWEST_SOC, to_end, _NARROWEST_SOC)
    wanted = jnp.sqrt(variance + _NARROWEST_SOC**2)
    reach = shared(jnp.where(wanted < room, wanted, room))
    below, middle, above = (shared(model.ocv(at)[0]) for at in (soc - reach, soc, soc + reach))
    return Secant(middle, (above - below) / (2 * reach), (above + below) / 2 - middle)


def _defaults(model: Model) -> dict[str, float]:
    cell = model.cell
    in_series = max(round(model.ocv(0.5)[0] / _CELL_V), 1)
    at_rest = _UNFITTED_AT_REST._replace(rms_v=in_series * _UNFITTED_AT_REST.rms_v)
    if cell.model_error and cell.model_error.rms_v:
        at_rest = cell.model_error
    under_load = cell.load_error or _UNFITTED_UNDER_LOAD
    samples_as_one = max(_INDEPENDENT_S / model.dt_s, 1)
    return {
        "p0": 0.25,
        "count_error": 0.004,
        "current_bias_a": 0.005 * cell.capacity_ah,
        "prior_load_a": 0.25 * cell.capacity_ah,
        "prior_load_share": 0.9,
        "rest_error_v": 0.5 * at_rest.rms_v,
        "rest_error_soc": 0.001,
        "hysteresis_error": 0.7,
        "rest_error_time_s": 4 * at_rest.time_s,
        "load_error": 1.9 * under_load.share,
        "load_error_time_s": under_load.time_s,
        "r": samples_as_one * (3.5 * at_rest.rms_v) ** 2,
        "r_load": samples_as_one * (1.8 * under_load.share) ** 2,
        "r_residual": 0.3 * samples_as_one,
        "q_residual": 1e-7 * samples_as_one * model.dt_s,
    }


@gains
class ColouredNoiseFilter(Estimator):
    """Sizes are standard deviations, except those named p, q and r, which are variances."""

    p0: Any = None
    """Of the guess."""
    count_error: Any = None
    """How far the count wanders in one full discharge."""
    current_bias_a: Any = None
    prior_load_a: Any = None
    """Of the steady current before the start, which left the cell polarised."""
    prior_load_share: Any = None
    """After a start under load, that current's mean is this share of the mean current since. 0 suits a rested cell."""
    rest_error_v: Any = None
    rest_error_soc: Any = None
    """Adds this times the OCV's slope to the error at rest."""
    hysteresis_error: Any = None
    """Adds this share of the hysteresis voltage to it, since neither its start nor its course is known well."""
    rest_error_time_s: Any = None
    load_error: Any = None
    """As a share of the overpotential."""
    load_error_time_s: Any = None
    r: Any = None
    r_load: Any = None
    """Adds this times the overpotential's square to `r`."""
    r_residual: Any = None
    """Adds this times the recent residuals' variance to `r`."""
    q_residual: Any = None
    """SOC's process noise for a mean residual of one standard deviation of the noise. It frees SOC when the count is
    plainly wrong."""

    def design(self, model: Model) -> Self:
        return self._filled(_defaults(model))

    def _filled(self, defaults: dict[str, float]) -> Self:
        values = {}
        for name in (field.name for field in fields(self) if field.name in defaults):
            given = getattr(self, name)
            limit = {"above" if name in _ABOVE_ZERO else "at_least": 0}
            values[name] = check_number(name, defaults[name] if given is None else given, **limit)
        return replace(self, **values)

    def _start(self, model: Model, soc: Scalar) -> Course:
        return Course(model.at_rest(soc), 0.0, (1.0,) * model.pairs, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)

    def _expect(self, model: Model, course: Course, current_a: Scalar) -> tuple[Course, Expectation]:
        course = _with_load(model, course, current_a)
        soc, p = course.x[0], model.parameters(course.x[0])
        unspent_ohm = tuple(map(times, p.r_ohm, course.remaining))
        past_v = map(times, unspent_ohm, _past_currents(model, course, p, self.prior_load_share))
        x = (soc, *map(plus, course.x[1:], past_v), *course.x[1 + model.pairs :])
        overpotential_v = shared(model.overpotential(x, current_a, p))
        growth = _growth(model, soc, current_a)
        hysteresis_v = plus(p.hysteresis_line_v[0], times(p.hysteresis_line_v[1], soc))
        noise = (self.r + self.r_load * overpotential_v**2) * growth**2 + self.r_residual * course.residual_variance
        noise = noise * course.elapsed_s / (course.elapsed_s + _FIRST_S)
        return course, Expectation(
            p=p,
            surface=model.surface(x),
            beside_ocv_v=shared(model.terminal(0.0, x, current_a, p)),
            rest_v=shared(growth * plus(self.rest_error_v, times(self.hysteresis_error, abs(hysteresis_v)))),
            load_v=shared(growth * self.load_error * overpotential_v),
            prior_v=shared(times(self.prior_load_a, total(unspent_ohm))),
            prior_soc=shared(times(self.prior_load_a, dot(model.soc_per_v, unspent_ohm))),
            noise_variance=shared(noise),
        )

    def _error_sizes(self, expected: Expectation, slope_v: Scalar) -> Vector:
        """dV/de."""
        rest_v = shared(expected.rest_v + self.rest_error_soc * slope_v)
        return rest_v, expected.load_v, shared(plus(expected.prior_v, times(slope_v, expected.prior_soc)))

    def _error_dynamics(self, span_s: Scalar) -> tuple[Vector, Vector]:
        """Each error's decay over this time, and the process noise that keeps its variance at 1."""
        kept = tuple(jnp.exp(-span_s / time_s) for time_s in (self.rest_error_time_s, self.load_error_time_s))
        return (*kept, 1.0), (*(1 - share**2 for share in kept), 0.0)

    def _slept(self, model: Model, course: Course, slept_s: Scalar) -> tuple[Course, Scalar]:
        """The course after a sleep; and SOC's process noise, for an unseen drain as large as the current's bias."""
        soc = course.x[0]
        drained = self.current_bias_a * model.parameters(soc).soc_per_a * slept_s / model.dt_s
        remaining = tuple(map(times, course.remaining, decays(model, soc, slept_s)[1:]))
        course = course._replace(x=relaxed(model, course.x, slept_s), remaining=remaining, last_current_a=0.0)
        return course, jnp.minimum(drained**2, _MOST_DRAINED**2)

    def _soc_noise(self, model: Model, course: Course, expected: Expectation, current_a: Scalar) -> Scalar:
        counted = self.count_error**2 * expected.p.soc_per_a * abs(current_a)
        disputed = self.q_residual * course.mean_residual_v**2 / expected.noise_variance
        unseen_share = max(1 - _RESOLVED_S / model.dt_s, 0.0)
        # The current changed at some unknown instant of the step, which on average is its middle.
        miscounted = times(unseen_share / 2, expected.p.soc_per_a * (current_a - course.last_current_a))
        return shared(plus(counted + disputed, times(miscounted, miscounted)))

    def _advance(
        self, model: Model, course: Course, p: Parameters, sample: Sample, shift: Scalar, residual_v: Scalar
    ) -> Course:
        """Move SOC by `shift` and take one step. `residual_v` is what the correction left unexplained."""
        x, lost = model.advance(course.x, course.lost, sample.current_a, p, (shift,) + (0.0,) * (model.size - 1))
        weight = select(sample.valid, model.dt_s / (model.dt_s + _INDEPENDENT_S), 0.0)
        surprise_v = residual_v - course.mean_residual_v
        return course._replace(
            x=x,
            lost=lost,
            last_current_a=sample.current_a,
            remaining=tuple(share * (1 - leak) for share, leak in zip(course.remaining, p.leak)),
            mean_residual_v=course.mean_residual_v + weight * surprise_v,
            residual_variance=course.residual_variance + weight * (surprise_v**2 - course.residual_variance),
        )


def _with_load(model: Model, course: Course, current_a: Scalar) -> Course:
    loaded = current_a**2 / (current_a**2 + (_LOADED_C_RATE * model.cell.capacity_ah) ** 2)
    elapsed_s = course.elapsed_s + model.dt_s
    change_a = (current_a - course.mean_current_a) * model.dt_s / elapsed_s
    return course._replace(
        elapsed_s=elapsed_s,
        mean_current_a=course.mean_current_a + change_a,
        loaded=jnp.where(course.elapsed_s > 0, course.loaded, loaded),
    )


def _past_currents(model: Model, course: Course, p: Parameters, share: Scalar) -> Vector:
    """The drive that each pair had before the start. The mean since is trusted once it spans some of the pair's lag."""
    first_soc = course.x[0] + course.mean_current_a * p.soc_per_a * course.elapsed_s / model.dt_s
    room = jnp.where(course.mean_current_a > 0, jnp.clip((1 - first_soc) * (1 / _NEAR_FULL_SOC), 0.0, 1.0), 1.0)
    share = shared(share * room * (_IDLE_SHARE + (1 - _IDLE_SHARE) * course.loaded))
    currents = []
    for j, leak in enumerate(p.leak, start=1):
        spanned = leak * course.elapsed_s / model.dt_s
        trust = spanned / (spanned + _TRUSTED_SPAN)
        currents.append(share * trust * p.drive(j, course.mean_current_a))
    return tuple(currents)


def _growth(model: Model, soc: Scalar, current_a: Scalar) -> Scalar:
    if not model.cell.coverage:
        return 1.0
    return shared(model.cell.coverage.growth(soc, current_a, model.temperature_c))
