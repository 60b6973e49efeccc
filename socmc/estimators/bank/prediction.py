"""The time update of `bank_ekf`: to the next sample, or across a sleep."""

from socmc.algebra import pack, shared, unpack
from socmc.array_types import Matrix, Scalar
from socmc.cell.model import Model
from socmc.estimators.bank import prior_load
from socmc.estimators.bank.correction import Correction
from socmc.estimators.bank.errors import Errors, faded, variances_of, with_added_variance, with_soc_moved, within
from socmc.estimators.bank.history import after_sleep
from socmc.estimators.bank.measurement import Measurement
from socmc.estimators.bank.residuals import with_count
from socmc.estimators.bank.settings import BankSettings
from socmc.estimators.bank.state import BankState
from socmc.estimators.parts.coloured_noise import correlated_samples
from socmc.estimators.parts.extended import jump_variance

_MOST_JUMP_VARIANCE = 0.05
"""The limit of what `q_jump` adds in one step. It lets the next sample repeat a correction across half of the range."""
_PASSING_ERROR_SOC = 0.02
"""The passing error is renewed when SOC has moved this far. A fit's error changes from knot to knot of its tables."""
_LEAST_COUNTED_C_RATE = 0.01
"""A current far below this may be the sensor's bias and noise alone, and so says nothing about the capacity."""
_BIAS_DRIFT_S = 30 * 86400.0
"""In this time, the current's bias may drift by its own size."""


def predicted(
    settings: BankSettings, model: Model, state: BankState, seen: Measurement, found: Correction
) -> BankState:
    """The state at the next sample."""
    p, current_a = seen.p, seen.history.current_a
    counted = shared(-p.soc_per_a * model.stored_current(current_a))
    soc_per_bias = settings.current_bias_a * p.soc_per_a
    miscounted = found.errors.count * counted + found.errors.bias * soc_per_bias
    x, lost = model.advance(state.x, state.lost, current_a, p, model.states.vector(soc=found.soc_change + miscounted))

    least_a = _LEAST_COUNTED_C_RATE * model.cell.capacity_ah
    surely_counted = shared(counted * current_a**2 / (current_a**2 + least_a**2))
    covariance = with_soc_moved(found.covariance, by=Errors(count=surely_counted, bias=soc_per_bias))
    soc_noise = settings.counting_variance(model, p, current_a, state.history.current_a)
    soc_noise = soc_noise + _doubt_of_soc(settings, model, seen, found)
    covariance = with_added_variance(covariance, soc_noise, _drift(settings, model, covariance, abs(surely_counted)))

    lasting_kept, passing_kept = settings.errors_kept(model.dt_s)
    passing_kept = passing_kept / (1 + abs(counted) * (1 / _PASSING_ERROR_SOC))
    errors, covariance = faded(found.errors, covariance, lasting_kept, passing_kept)
    prior = prior_load.relaxed(found.prior_load, tuple(1 - leak for leak in p.leak))
    residuals = with_count(found.residuals, surely_counted, found.soc_change)
    return BankState(x, lost, errors, pack(covariance), prior, seen.history, residuals)


def woken(settings: BankSettings, model: Model, state: BankState, slept_s: Scalar) -> BankState:
    errors, covariance = faded(state.errors, unpack(state.covariance), *settings.errors_kept(slept_s))
    covariance = with_added_variance(covariance, settings.sleep_variance(model, slept_s))
    prior = prior_load.relaxed(state.prior_load, model.states.rc_of(model.decays(state.x[0], slept_s)))
    return state._replace(
        x=model.relaxed(state.x, slept_s),
        errors=errors,
        covariance=pack(covariance),
        prior_load=prior._replace(elapsed_s=prior.elapsed_s + slept_s),
        history=after_sleep(state.history, slept_s),
        # The cell may have been charged meanwhile, so the next samples are judged by themselves.
        residuals=state.residuals._replace(age_s=0.0),
    )


def _doubt_of_soc(settings: BankSettings, model: Model, seen: Measurement, found: Correction) -> Scalar:
    """The variance that SOC gains from a residual that lasts, and from a large correction."""
    noise_variance = correlated_samples(model) * seen.noise_variance
    from_residual = settings.q_residual * found.residuals.mean_v**2 / noise_variance
    return from_residual + jump_variance(settings.q_jump, found.soc_change, _MOST_JUMP_VARIANCE)


def _drift(settings: BankSettings, model: Model, covariance: Matrix, moved_soc: Scalar) -> Errors:
    """The process noise of the errors that have no mean to return to. A cell wears only while it is used."""
    variances, most = variances_of(covariance), settings.most_variances()
    return Errors(
        count=within(most.count, variances.count, added=settings.capacity_drift**2 * moved_soc),
        resistance=within(most.resistance, variances.resistance, added=settings.resistance_drift**2 * moved_soc),
        bias=within(most.bias, variances.bias, added=model.dt_s / _BIAS_DRIFT_S),
    )
