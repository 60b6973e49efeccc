"""The gains of `bank_ekf`, and their defaults."""

from dataclasses import replace
from typing import Self

import jax.numpy as jnp

from socmc.array_types import Scalar
from socmc.cell.model import Model
from socmc.errors import check_count
from socmc.estimators.bank.errors import Errors
from socmc.estimators.base import gains, static
from socmc.estimators.gain_fields import scalar_gain
from socmc.estimators.parts.coloured_noise import ColouredNoiseFilter, correlated_samples, stated_errors
from socmc.estimators.parts.extended import jump_gain

UNKNOWN_SOC_VARIANCE = 0.25
"""With this variance, one standard deviation from the middle covers every SOC."""
_MOST_MEMBERS = 12
"""Their prior loads then differ by far less than `prior_load_a`, so more would tell nothing new."""
_LEAST_PRIOR_C_RATE = 0.001
"""The prior load is counted in standard deviations, so that size must not be 0."""
_MOST_RESISTANCE_STDS = 5.0
"""A step in the voltage may widen the resistance's standard deviation to this many times `resistance_std`."""


def _defaults(model: Model) -> dict[str, float]:
    """These and the constants of the filter were chosen together, on the development cells of
    docs/evidence/real-cells.md."""
    one_c_a = model.cell.capacity_ah
    at_rest, under_load = stated_errors(model)
    samples = correlated_samples(model)
    return {
        "p0": UNKNOWN_SOC_VARIANCE,
        "count_error": 0.003,
        "current_bias_a": 0.005 * one_c_a,
        "prior_load_a": 0.4 * one_c_a,
        "prior_load_share": 0.8,
        "rest_error_v": 0.3 * at_rest.rms_v,
        "rest_error_soc": 0.001,
        "hysteresis_error": 0.7,
        "rest_error_time_s": at_rest.time_s,
        "load_error": under_load.share,
        "load_error_time_s": under_load.time_s,
        "r": samples * (3.5 * at_rest.rms_v) ** 2,
        "r_load": samples * under_load.share**2,
        "r_residual": 0.1 * samples,
        "q_residual": 1e-6 * samples * model.dt_s,
        "q_jump": 2.0,
        "capacity_std": 0.08,
        "capacity_drift": 0.003,
        "resistance_std": 0.2,
        "resistance_drift": 0.02,
    }


@gains
class BankSettings(ColouredNoiseFilter):
    q_jump: Scalar = jump_gain()
    """This gain helps the filter to recover from a wrong initial guess. After a correction d of SOC, `q_jump` times d⁴
    is added to the process noise of SOC, as in `ekf`. None means 2."""
    members: int = static(2)
    """The number of filters in the bank, from 1 to 12. Each assumes a different load before the start. With only one
    filter, a start under load always assumes that there was an earlier load."""
    capacity_std: Scalar = scalar_gain("Uncertainty of the capacity at the start, as a share")
    """How far the cell's capacity may be from the model's, as a relative standard deviation. None means 0.08. With 0,
    the capacity stays at the model's value."""
    capacity_drift: Scalar = scalar_gain("Change of the capacity in one full discharge, as a share")
    """How much the capacity may drift in one full discharge, as a relative standard deviation. None means 0.003."""
    resistance_std: Scalar = scalar_gain("Uncertainty of the series resistance at the start, as a share")
    """How far the cell's series resistance may be from the model's, as a relative standard deviation. None means 0.2.
    With 0, the resistance stays at the model's value."""
    resistance_drift: Scalar = scalar_gain("Change of the series resistance in one full discharge, as a share")
    """How much R0 may drift in one full discharge, as a relative standard deviation. None means 0.02."""

    def design(self, model: Model) -> Self:
        members = check_count("members", self.members, at_most=_MOST_MEMBERS)
        return replace(self._with_defaults(_defaults(model)), members=members)

    def prior_std_a(self, model: Model) -> Scalar:
        """An earlier load leaves no trace in a cell without RC pairs, so any size will do there."""
        one_c_a = model.cell.capacity_ah
        return jnp.maximum(self.prior_load_a if model.pairs else one_c_a, _LEAST_PRIOR_C_RATE * one_c_a)

    def first_variances(self) -> Errors:
        return Errors(self.capacity_std**2, self.resistance_std**2, bias=1.0, lasting=1.0, passing=1.0, prior_load=1.0)

    def most_variances(self) -> Errors:
        """Where the data say nothing, the variances stop growing at these."""
        return self.first_variances()._replace(resistance=(_MOST_RESISTANCE_STDS * self.resistance_std) ** 2)
