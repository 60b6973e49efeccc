"""One sample's voltage as a linear function of SOC and the errors, with the size of its noise."""

from typing import NamedTuple

import jax.numpy as jnp

from socmc.algebra import minus, plus, shared, times, total
from socmc.array_types import Scalar, Vector
from socmc.cell.growth import OperatingPoint, error_growth, held_after_step
from socmc.cell.model import Model, Parameters
from socmc.estimators.bank import circuit, prior_load
from socmc.estimators.bank.errors import SOC, Errors
from socmc.estimators.bank.history import History, slow_overpotential_after
from socmc.estimators.bank.prior_load import PriorLoad
from socmc.estimators.bank.settings import BankSettings
from socmc.estimators.bank.state import BankState
from socmc.estimators.base import Sample
from socmc.estimators.parts.coloured_noise import correlated_samples

_GROWTH_SHARE = 0.2
"""The share of the model error's growth outside the fit's data that the filter expects. It learns the rest, as
resistance. With more, it would only count charge in the cold, and would never find a wrong guess there."""
_ERROR_PER_RESISTANCE = 1.5
"""A cell whose series resistance is off by some share has its other resistances off by this many times as much."""
_LASTING_SHARE = 1.5
"""The RC pairs' error that lasts, over the one that passes. Under a steady load it cannot be told from SOC."""
_SLOW_SHARE = 0.75
"""A real cell polarises more slowly than its model. So this much of the last hour's overpotential is in doubt too."""
_BEND_VARIANCE = 2.0
"""The variance that a straight line leaves, over the square of the bend. Three points do not show all of a curve."""
_BEND_DOUBT = 0.5
"""With this, the errors learn at half their rate where the OCV's bend is 1.4 times the noise."""
_LEAST_SHARE = 1e-6
"""This keeps the gradient of a root finite, when the model is taken to have no error under load."""


class Measurement(NamedTuple):
    p: Parameters
    predicted_v: Scalar
    residual_v: Scalar
    gradient: Vector
    """dV by SOC, and then by each of the errors."""
    noise_variance: Scalar
    """The variance of a minute's mean voltage."""
    line_above_ocv_v: Scalar
    """How far the line that stands for the OCV lies above it, at the estimate."""
    bend_variance: Scalar
    straightness: Scalar
    """It is 1 if the OCV is straight across the plausible SOCs, and near 0 if it bends by far more than the noise."""
    prior_load: PriorLoad
    history: History
    """This and `prior_load` have taken the sample in."""


class _Doubt(NamedTuple):
    """How far the model is doubted at this sample."""

    growth: Scalar
    """The factor on all its errors. It is 1 within the fit's data."""
    from_resistance: Scalar
    """The variance of the error under load, as a share of the overpotential, that the learnt resistance adds."""
    load_share: Scalar
    """The whole size of that error, as such a share."""


def measurement(settings: BankSettings, model: Model, state: BankState, sample: Sample) -> Measurement:
    x, errors, history = state.x, state.errors, state.history
    soc, current_a = x[0], sample.current_a
    plausible = circuit.plausible_range(soc, state.covariance[SOC][SOC])
    # A guess of empty or full would give the extreme resistances there. The middle of the range gives usual ones.
    middle_soc = shared(soc + plausible.middle)
    p = model.parameters(middle_soc)
    prior = prior_load.with_resistances(model, prior_load.with_current(model, state.prior_load, current_a), p)
    prior_v = prior_load.polarisation_v(prior, p, settings.prior_std_a(model))
    drop = circuit.polarisation(model, x, p, current_a, prior_v, errors.prior_load)

    held_a = None if history.held_current_a is None else held_after_step(history.held_current_a, current_a, model.dt_s)
    point = OperatingPoint(middle_soc, current_a, held_a, model.temperature_c)
    doubt = _doubt(settings, model, point, errors.resistance)

    surface_lag = shared(times(1 + doubt.load_share * errors.passing, drop.surface_lag))
    surface = minus(soc, surface_lag)
    line = circuit.ocv_line(model, surface, plausible)

    lasting_v = _lasting_size_v(settings, doubt, settings.rest_error_size_v(p, middle_soc), line.slope_v, drop.pairs_v)
    passing_v = shared(-doubt.load_share * (drop.overpotential_v + _SLOW_SHARE * history.slow_overpotential_v))
    modelled_v = minus(model.states.hysteresis_of(x), plus((1 + errors.resistance) * drop.series_v, drop.pairs_v))
    beside_ocv_v = shared(modelled_v + lasting_v * errors.lasting + passing_v * errors.passing)
    predicted_v = line.voltage_v + beside_ocv_v

    # A charger may hold more than the model's OCV at full. The cell is then full, and no fuller.
    full_v = model.ocv(minus(1.0, surface_lag))[0] + beside_ocv_v
    residual_v = sample._replace(voltage_v=jnp.minimum(sample.voltage_v, full_v)).residual(predicted_v)

    # At rest the measured current is only noise, to which the voltage does not respond. That is no resistance of 0.
    is_loaded = drop.overpotential_v**2 / (drop.overpotential_v**2 + settings.rest_variance(model))
    by_errors = Errors(
        resistance=shared(-drop.series_v * is_loaded),
        lasting=lasting_v,
        passing=shared(minus(passing_v, times(line.slope_v * doubt.load_share, drop.surface_lag))),
        prior_load=shared(minus(0.0, plus(drop.prior_v, times(line.slope_v, drop.prior_lag)))),
    )
    worn_v = (1 + errors.resistance) * drop.overpotential_v
    by_soc = circuit.terminal_slope_v(model, surface, plausible, line.slope_v, current_a, worn_v)

    noise_variance = _noise_variance(settings, model, doubt, drop.pairs_v)
    return Measurement(
        p=p,
        predicted_v=predicted_v,
        residual_v=residual_v,
        gradient=(by_soc, *by_errors),
        noise_variance=noise_variance,
        line_above_ocv_v=shared(line.voltage_v - model.ocv(surface)[0]),
        bend_variance=shared(_BEND_VARIANCE * line.bend_v**2),
        straightness=noise_variance / (noise_variance + _BEND_DOUBT * line.bend_v**2),
        prior_load=prior,
        history=History(
            current_a=current_a,
            series_v=drop.series_v,
            behind_pairs_v=plus(sample.voltage_v, total(model.states.rc_of(x))),
            had_voltage=sample.weight,
            slope_v=line.slope_v,
            slow_overpotential_v=slow_overpotential_after(history, drop.overpotential_v, model.dt_s),
            held_current_a=held_a,
        ),
    )


def _doubt(settings: BankSettings, model: Model, point: OperatingPoint, resistance_error: Scalar) -> _Doubt:
    """The further the resistance is from the model's, the less the rest of the model is trusted under load."""
    growth = shared(plus(1.0, times(_GROWTH_SHARE, minus(error_growth(model.cell, point), 1.0))))
    from_resistance = shared((_ERROR_PER_RESISTANCE * resistance_error) ** 2)
    load_share = shared(growth * jnp.sqrt(settings.load_error**2 + from_resistance + _LEAST_SHARE**2))
    return _Doubt(growth, from_resistance, load_share)


def _lasting_size_v(settings: BankSettings, doubt: _Doubt, rest_v: Scalar, slope_v: Scalar, pairs_v: Scalar) -> Scalar:
    at_rest_v = plus(times(doubt.growth, rest_v), settings.rest_error_soc * slope_v)
    return shared(plus(at_rest_v, times(_LASTING_SHARE * doubt.load_share, abs(pairs_v))))


def _noise_variance(settings: BankSettings, model: Model, doubt: _Doubt, pairs_v: Scalar) -> Scalar:
    under_load = times(settings.r_load / correlated_samples(model) + doubt.from_resistance, pairs_v**2)
    return shared(times(doubt.growth**2, plus(settings.rest_variance(model), under_load)))
