"""What `bank_ekf` and `particle` share: the gains of a filter that takes the model's error for coloured noise."""

from collections.abc import Mapping
from dataclasses import fields, replace
from typing import NamedTuple, Self

import jax.numpy as jnp

from socmc.algebra import plus, select, times
from socmc.array_types import Scalar
from socmc.cell.curves import has_soc_axis
from socmc.cell.model import Model, Parameters
from socmc.cell.uncertainty import LoadError, ModelError
from socmc.errors import check_number
from socmc.estimators.base import Estimator, Sample, gains
from socmc.estimators.gain_fields import scalar_gain

RESIDUAL_CORRELATION_S = 60.0
"""The remaining residual is correlated for about this long, so samples that are closer together share their weight."""
_UNFITTED_AT_REST = ModelError(0.004, 3600.0)
"""The error at rest of a cell that does not state its own, for each cell in series. It is about that of a good fit."""
_UNFITTED_UNDER_LOAD = LoadError(0.08, 3600.0)
"""The error under load of such a cell."""
_CELL_V = 3.7
"""The OCV is divided by this, to find the number of cells in series."""
_LOADED_C_RATE = 0.05
"""A first current well above this shows that the estimator has started while the cell is under load."""
_RESOLVED_S = 1.0
"""Samples that are this close together follow the current of a drive. Between slower ones, some charge is missed."""
_MOST_DRAINED = 0.2
"""A sleep of any length adds at most this standard deviation to SOC. A flat prior has little more."""
_ABOVE_ZERO = ("p0", "r", "rest_error_time_s", "load_error_time_s")
"""The gains that must not be 0."""


class StatedErrors(NamedTuple):
    at_rest: ModelError
    under_load: LoadError


def stated_errors(model: Model) -> StatedErrors:
    """The errors that the cell's fit has found. A cell that states none gets those of a good fit."""
    cell = model.cell
    in_series = max(round(model.ocv(0.5)[0] / _CELL_V), 1)
    at_rest = _UNFITTED_AT_REST._replace(rms_v=in_series * _UNFITTED_AT_REST.rms_v)
    if cell.model_error and cell.model_error.rms_v:
        at_rest = cell.model_error
    return StatedErrors(at_rest, cell.load_error or _UNFITTED_UNDER_LOAD)


def correlated_samples(model: Model) -> float:
    """The number of samples that count as one."""
    return max(RESIDUAL_CORRELATION_S / model.dt_s, 1)


def residual_weight(sample: Sample, dt_s: float) -> Scalar:
    """The weight of this sample in the residuals' mean and variance. It is 0 if the voltage is missing."""
    return select(sample.valid, dt_s / (dt_s + RESIDUAL_CORRELATION_S), 0.0)


def load_certainty(model: Model, current_a: Scalar) -> Scalar:
    """How surely this current shows a cell under load, from 0 to 1."""
    return current_a**2 / (current_a**2 + (_LOADED_C_RATE * model.cell.capacity_ah) ** 2)


@gains
class ColouredNoiseFilter(Estimator):
    """The gains whose names start with p0, q or r are variances. The other sizes are standard deviations."""

    p0: Scalar = scalar_gain("Variance of the guess")
    """The variance of the initial guess of SOC. None means 0.25, which covers every SOC. Lower it if you trust a stored
    SOC, above all for an LFP cell."""
    count_error: Scalar = scalar_gain("Wander of the count in one full discharge")
    """The standard deviation of the SOC error that coulomb counting gains in one full discharge, as a fraction. None
    means 0.003 in `bank_ekf`, and 0.004 in `particle`."""
    current_bias_a: Scalar = scalar_gain("Size of the current's bias", "A")
    """The standard deviation of the current sensor's bias. It is also the unmeasured drain that the filter allows for
    during a sleep. None means 0.005 C."""
    prior_load_a: Scalar = scalar_gain("Size of the current before the start", "A")
    """The standard deviation of a steady current that may have polarised the cell before the first sample. None means
    0.4 C in `bank_ekf`, and 0.25 C in `particle`."""
    prior_load_share: Scalar = scalar_gain("Expected current before the start, as a share of that since")
    """If the filter starts under load, it expects that this fraction of the mean current since the start also flowed
    before the start. Set it to 0 if the load always starts together with the estimator. None means 0.8 in `bank_ekf`,
    and 0.9 in `particle`."""
    rest_error_v: Scalar = scalar_gain("Model error at rest", "V")
    """The standard deviation of the model's slow voltage error at rest. None means 0.3 E in `bank_ekf`, and 0.5 E in
    `particle`. E is the cell's `model_error.rms_v`, or else 4 mV for each cell in series."""
    rest_error_soc: Scalar = scalar_gain("Model error at rest, along SOC")
    """This SOC, as a fraction, is multiplied by the OCV's slope and added to the model's error at rest. None means
    0.001."""
    hysteresis_error: Scalar = scalar_gain("Model error as a share of the hysteresis")
    """This fraction of the largest hysteresis voltage is added to the model's error at rest. The reason is that neither
    the initial value nor the dynamics of hysteresis are well known. None means 0.7."""
    rest_error_time_s: Scalar = scalar_gain("Duration of the model error at rest", "s")
    """The correlation time of the model's error at rest. In `bank_ekf`, None means the cell's `model_error.time_s`, or
    else one hour. In `particle`, it means four times that."""
    load_error: Scalar = scalar_gain("Model error as a share of the overpotential")
    """The relative standard deviation of the model's slow voltage error under load. None means S in `bank_ekf`, and 1.9
    S in `particle`. S is the cell's `load_error.share`, or else 0.08."""
    load_error_time_s: Scalar = scalar_gain("Duration of the model error under load", "s")
    """The correlation time of the model's error under load. None means the cell's `load_error.time_s`, or else one
    hour."""
    r: Scalar = scalar_gain("Variance of the voltage, per sample", "V²")
    """The measurement noise at rest. None means N (3.5 E)². N is the number of samples in 60 s, and at least 1. E is
    the cell's `model_error.rms_v`, or else 4 mV for each cell in series."""
    r_load: Scalar = scalar_gain("Variance of the voltage per square of the overpotential")
    """This number times the square of the overpotential is added to `r`. None means N S² in `bank_ekf`, and N (1.8 S)²
    in `particle`. N is the number of samples in 60 s, and at least 1. S is the cell's `load_error.share`, or else 0.08.
    """
    r_residual: Scalar = scalar_gain("Variance of the voltage per variance of the residuals")
    """This number times the variance of the recent residuals is added to `r`. A residual is the measured minus the
    predicted voltage. None means 0.1 N in `bank_ekf`, and 0.3 N in `particle`. N is the number of samples in 60 s, and
    at least 1."""
    q_residual: Scalar = scalar_gain("Process noise of SOC for a lasting residual")
    """This gain lets the voltage correct SOC when the counted charge is clearly wrong. In each sample, the variance of
    SOC grows by this number times the square of the mean residual, divided by the voltage's variance. None means 1e-6 N
    dt in `bank_ekf`, and 1e-7 N dt in `particle`. Here dt is the time step in seconds, and N is 60 / dt, but at least
    1."""

    def _with_defaults(self, defaults: Mapping[str, float]) -> Self:
        """Fill in and check the gains that `defaults` names."""
        values = {}
        for name in (field.name for field in fields(self) if field.name in defaults):
            given = getattr(self, name)
            limit = {"above": 0} if name in _ABOVE_ZERO else {"at_least": 0}
            values[name] = check_number(name, defaults[name] if given is None else given, **limit)
        return replace(self, **values)

    def effective_settings(self, model: Model) -> dict[str, object]:
        """`prior_load_a` acts only through RC pairs, and `hysteresis_error` only through hysteresis."""
        settings = super().effective_settings(model)
        if not model.pairs:
            settings["prior_load_a"] = None
        if not _has_hysteresis_voltage(model):
            settings["hysteresis_error"] = None
        return settings

    def rest_variance(self, model: Model) -> Scalar:
        """The variance of a minute's mean voltage at rest."""
        return self.r / correlated_samples(model)

    def rest_error_size_v(self, p: Parameters, soc: Scalar) -> Scalar:
        """The size of the model's error at rest, within the fit's data."""
        hysteresis_v = plus(p.hysteresis_line_v[0], times(p.hysteresis_line_v[1], soc))
        return plus(self.rest_error_v, times(self.hysteresis_error, abs(hysteresis_v)))

    def counting_variance(self, model: Model, p: Parameters, current_a: Scalar, last_current_a: Scalar) -> Scalar:
        """The variance that SOC gains in one step: from counting, and from slow sampling."""
        counted = self.count_error**2 * p.soc_per_a * abs(current_a)
        unseen_share = max(1 - _RESOLVED_S / model.dt_s, 0.0)
        # The current changed at some unknown instant of the step, which on average is its middle.
        miscounted = times(unseen_share / 2, p.soc_per_a * (current_a - last_current_a))
        return plus(counted, times(miscounted, miscounted))

    def errors_kept(self, span_s: Scalar) -> tuple[Scalar, Scalar]:
        """The shares of the error at rest and of the error under load that are left after this time."""
        return jnp.exp(-span_s / self.rest_error_time_s), jnp.exp(-span_s / self.load_error_time_s)

    def sleep_variance(self, model: Model, slept_s: Scalar) -> Scalar:
        """The variance that SOC gains in a sleep, from an unmeasured drain that is as large as the current's bias."""
        drained = self.current_bias_a * slept_s / (3600 * model.cell.capacity_ah)
        return jnp.minimum(drained**2, _MOST_DRAINED**2)


def _has_hysteresis_voltage(model: Model) -> bool:
    """False without hysteresis, and also if its size is 0."""
    if model.cell.hysteresis is None:
        return False
    return has_soc_axis(model.cell.hysteresis.magnitude_v) or any(model.parameters(0.5).hysteresis_line_v)
