"""The model under `particle`: a cell whose model error is coloured noise.

One copy of the cell's model, the nominal state, runs at the best estimate. Each particle is an offset d from its SOC,
and predicts

    V = OCV(surface + d) + h - overpotential + s_1 e_1 + s_2 e_2 + s_3 e_3 + noise

The errors e have unit variance and enter linearly. They are the model's error at rest and its error under load, both
Gauss-Markov processes, and the current that flowed before the start. docs/explanations/estimators/particle.md gives the
sizes s.
"""

from typing import NamedTuple, Self

import jax.numpy as jnp

from socmc.algebra import dot, plus, shared, times, total
from socmc.array_types import Scalar, Vector
from socmc.cell.growth import OperatingPoint, error_growth, has_regions, held_after_sleep, held_after_step
from socmc.cell.model import Model, Parameters
from socmc.estimators.base import Sample, gains
from socmc.estimators.parts.coloured_noise import (
    ColouredNoiseFilter,
    correlated_samples,
    load_certainty,
    residual_weight,
    stated_errors,
)

ERRORS = 3
"""The number of errors e."""

# The numbers in this file were chosen together, on the development cells of docs/evidence/real-cells.md and on
# simulations.
_IDLE_SHARE = 0.1
"""A start without load may be a pause in a drive, so it keeps this much of `prior_load_share`."""
_NEAR_FULL_SOC = 0.1
"""A cell that starts within this of full cannot have been discharging for long."""
_TRUSTED_SPAN = 0.018
"""The mean current since the start is trusted by half, once it spans this share of a pair's time constant."""
_NOISE_RISE_S = 4.0
"""The first samples have no earlier ones to share their weight with. So their noise starts low, and rises this fast."""
_NARROWEST_SOC = 0.01
"""A secant spans at least this much on each side. Otherwise the knots of a table would look like evidence about SOC."""


class NominalState(NamedTuple):
    """The model's state at the best estimate, and what the samples so far have shown of the load and the noise."""

    x: Vector
    lost: Scalar
    remaining: Vector
    """The share of each pair's starting voltage that has not yet decayed."""
    elapsed_s: Scalar
    last_current_a: Scalar
    mean_current_a: Scalar
    started_under_load: Scalar
    """How surely the first current showed a cell under load, from 0 to 1."""
    mean_residual_v: Scalar
    residual_variance: Scalar
    held_current_a: Scalar | None = None
    """Only a cell with regions needs it. For any other, it is no part of the state that exported C saves."""


class CommonPrediction(NamedTuple):
    """The part of one sample's predicted voltage that is the same for every particle."""

    p: Parameters
    surface: Scalar
    """The nominal SOC at which the OCV is read."""
    beside_ocv_v: Scalar
    """The terminal voltage minus the OCV."""
    rest_v: Scalar
    """The size of the model's error at rest."""
    load_v: Scalar
    """The size of the model's error under load."""
    prior_v: Scalar
    """The polarisation that is left of one standard deviation of the current before the start."""
    prior_soc: Scalar
    """How far that polarisation moves the surface's SOC, through diffusion."""
    noise_variance: Scalar


def secant_slope_v(model: Model, soc: Scalar, variance: Scalar) -> Scalar:
    """The slope of the OCV's secant over one standard deviation on each side of `soc`.

    It does not reach past empty or full, where the OCV is only extrapolated.
    """
    to_end = jnp.where(soc < 0.5, soc, 1 - soc)
    room = jnp.where(to_end > _NARROWEST_SOC, to_end, _NARROWEST_SOC)
    wanted = jnp.sqrt(variance + _NARROWEST_SOC**2)
    reach = shared(jnp.where(wanted < room, wanted, room))
    below, above = (shared(model.ocv(at)[0]) for at in (soc - reach, soc + reach))
    return (above - below) / (2 * reach)


def _defaults(model: Model) -> dict[str, float]:
    cell = model.cell
    at_rest, under_load = stated_errors(model)
    samples = correlated_samples(model)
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
        "r": samples * (3.5 * at_rest.rms_v) ** 2,
        "r_load": samples * (1.8 * under_load.share) ** 2,
        "r_residual": 0.3 * samples,
        "q_residual": 1e-7 * samples * model.dt_s,
    }


@gains
class NominalStateFilter(ColouredNoiseFilter):
    """The steps of the nominal state, and the sizes of the errors about it."""

    def design(self, model: Model) -> Self:
        return self._with_defaults(_defaults(model))

    def _first_nominal(self, model: Model, soc: Scalar) -> NominalState:
        return NominalState(
            x=model.at_rest(soc),
            lost=0.0,
            remaining=(1.0,) * model.pairs,
            elapsed_s=0.0,
            last_current_a=0.0,
            mean_current_a=0.0,
            started_under_load=0.0,
            mean_residual_v=0.0,
            residual_variance=0.0,
            held_current_a=0.0 if has_regions(model.cell) else None,
        )

    def _predict(self, model: Model, nominal: NominalState, current_a: Scalar) -> tuple[NominalState, CommonPrediction]:
        """Take this sample's current into the nominal state, and predict what all particles have in common."""
        nominal = _with_load(model, nominal, current_a)
        soc = nominal.x[0]
        p = model.parameters(soc)
        # The RC pairs still hold some of the polarisation from before the start.
        unspent_ohm = tuple(map(times, p.pair_ohms(nominal.mean_current_a), nominal.remaining))
        past_v = map(times, unspent_ohm, _past_currents(model, nominal, p, self.prior_load_share))
        x = model.states.with_rc(nominal.x, tuple(map(plus, model.states.rc_of(nominal.x), past_v)))
        overpotential_v = shared(model.overpotential(x, current_a, p))
        point = OperatingPoint(soc, current_a, nominal.held_current_a, model.temperature_c)
        growth = shared(error_growth(model.cell, point))
        noise = (self.r + self.r_load * overpotential_v**2) * growth**2 + self.r_residual * nominal.residual_variance
        noise = noise * nominal.elapsed_s / (nominal.elapsed_s + _NOISE_RISE_S)
        return nominal, CommonPrediction(
            p=p,
            surface=model.surface(x),
            beside_ocv_v=shared(model.terminal(0.0, x, current_a, p)),
            rest_v=shared(growth * self.rest_error_size_v(p, soc)),
            load_v=shared(growth * self.load_error * overpotential_v),
            prior_v=shared(times(self.prior_load_a, total(unspent_ohm))),
            prior_soc=shared(times(self.prior_load_a, dot(model.diffusion(x), unspent_ohm))),
            noise_variance=shared(noise),
        )

    def _error_sizes(self, expected: CommonPrediction, slope_v: Scalar) -> Vector:
        """dV/de: the sizes s, where the OCV has this slope."""
        rest_v = shared(expected.rest_v + self.rest_error_soc * slope_v)
        return rest_v, expected.load_v, shared(plus(expected.prior_v, times(slope_v, expected.prior_soc)))

    def _error_dynamics(self, span_s: Scalar) -> tuple[Vector, Vector]:
        """Each error's decay over `span_s`, and the process noise that keeps its variance at 1."""
        kept = self.errors_kept(span_s)
        return (*kept, 1.0), (*(1 - share**2 for share in kept), 0.0)

    def _after_sleep(self, model: Model, nominal: NominalState, slept_s: Scalar) -> tuple[NominalState, Scalar]:
        """The nominal state after a sleep, and SOC's process noise for it."""
        soc = nominal.x[0]
        remaining = tuple(map(times, nominal.remaining, model.states.rc_of(model.decays(soc, slept_s))))
        nominal = nominal._replace(x=model.relaxed(nominal.x, slept_s), remaining=remaining, last_current_a=0.0)
        if nominal.held_current_a is not None:
            nominal = nominal._replace(held_current_a=held_after_sleep(nominal.held_current_a, slept_s))
        return nominal, self.sleep_variance(model, slept_s)

    def _soc_noise(self, model: Model, nominal: NominalState, expected: CommonPrediction, current_a: Scalar) -> Scalar:
        """SOC's process noise in one step: from counting, from a persistent residual, and from slow sampling."""
        residual = self.q_residual * nominal.mean_residual_v**2 / expected.noise_variance
        return shared(residual + self.counting_variance(model, expected.p, current_a, nominal.last_current_a))

    def _advance(
        self, model: Model, nominal: NominalState, p: Parameters, sample: Sample, shift: Scalar, residual_v: Scalar
    ) -> NominalState:
        """Move the nominal SOC by `shift` and take one step. `residual_v` is what the correction left unexplained."""
        x, lost = model.advance(nominal.x, nominal.lost, sample.current_a, p, model.states.vector(soc=shift))
        weight = residual_weight(sample, model.dt_s)
        off_mean_v = residual_v - nominal.mean_residual_v
        return nominal._replace(
            x=x,
            lost=lost,
            last_current_a=sample.current_a,
            remaining=tuple(share * (1 - leak) for share, leak in zip(nominal.remaining, p.leak)),
            mean_residual_v=nominal.mean_residual_v + weight * off_mean_v,
            residual_variance=nominal.residual_variance + weight * (off_mean_v**2 - nominal.residual_variance),
        )


def _with_load(model: Model, nominal: NominalState, current_a: Scalar) -> NominalState:
    """Update the time, the mean current and the held current. The first sample also sets `started_under_load`."""
    if nominal.held_current_a is not None:
        nominal = nominal._replace(held_current_a=held_after_step(nominal.held_current_a, current_a, model.dt_s))
    loaded = load_certainty(model, current_a)
    elapsed_s = nominal.elapsed_s + model.dt_s
    change_a = (current_a - nominal.mean_current_a) * model.dt_s / elapsed_s
    return nominal._replace(
        elapsed_s=elapsed_s,
        mean_current_a=nominal.mean_current_a + change_a,
        started_under_load=jnp.where(nominal.elapsed_s > 0, nominal.started_under_load, loaded),
    )


def _past_currents(model: Model, nominal: NominalState, p: Parameters, share: Scalar) -> Vector:
    """The current g_j(I) that each pair is expected to have had before the start, as a share of the mean since.

    That mean is trusted only once it spans some of the pair's time constant.
    """
    first_soc = nominal.x[0] + nominal.mean_current_a * p.soc_per_a * nominal.elapsed_s / model.dt_s
    room = jnp.where(nominal.mean_current_a > 0, jnp.clip((1 - first_soc) * (1 / _NEAR_FULL_SOC), 0.0, 1.0), 1.0)
    share = shared(share * room * (_IDLE_SHARE + (1 - _IDLE_SHARE) * nominal.started_under_load))
    currents = []
    for j, leak in enumerate(p.leak, start=1):
        spanned = leak * nominal.elapsed_s / model.dt_s
        trust = spanned / (spanned + _TRUSTED_SPAN)
        currents.append(share * trust * p.drive(j, nominal.mean_current_a))
    return tuple(currents)
