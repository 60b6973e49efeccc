"""The proportional-integral observer (paper B)."""

import math
from dataclasses import replace
from typing import Self

import jax.numpy as jnp
import numpy as np

from socmc.algebra import scale, select
from socmc.array_types import Flag, Scalar, Vector
from socmc.cell.model import Model
from socmc.errors import check_number
from socmc.estimators.base import check_per_state, gains, static
from socmc.estimators.design.linear import LinearDesign
from socmc.estimators.design.linearised import as_gain
from socmc.estimators.gain_fields import GainVector, per_state_gain, scalar_gain


@gains
class Pi(LinearDesign):
    """The proportional-integral (PI) observer.

    dx/dt = f(x, I) + Kp e, where f is the cell model and e is the measured minus the predicted voltage.
    Ki times the integral of e is added to the derivative of SOC.
    """

    MEMORY_SIZE = 1

    kp: GainVector = per_state_gain("Correction of {} by the voltage error", soc_unit="1/(V s)", voltage_unit="1/s")
    """The proportional gain Kp. List one number for each state: SOC, each RC voltage, then any hysteresis. With None,
    it is designed by `rule`."""
    ki: Scalar = scalar_gain("Correction of SOC by the error's integral", "1/(V s²)")
    """The integral gain Ki, which acts only on SOC. With None, it is designed by `rule`."""
    windup_c_rate: float = static(0.1)
    """The anti-windup limit, as a C-rate above 0. The integral term cannot change SOC faster than this current
    would."""

    def design_unchecked(self, model: Model) -> Self:
        gain = self.linear_gain(model, drift=True)
        return replace(
            self,
            kp=check_per_state("kp", as_gain(model, np.delete(gain, 1)) if self.kp is None else self.kp, model),
            ki=check_number("ki", gain[1] if self.ki is None else self.ki),
            windup_c_rate=check_number("windup_c_rate", self.windup_c_rate, above=0),
        )

    def at_highest_gain(self, model: Model) -> Self:
        """Without the limit on the integral, which would hide an unstable `ki`."""
        return replace(self, windup_c_rate=math.inf)

    def feedback(self, model: Model, error: Scalar, memory: Vector, valid: Flag) -> tuple[Vector, Vector]:
        limit = self.windup_c_rate / 3600
        drift = jnp.clip(memory[0] + model.dt_s * self.ki * error, -limit, limit)
        rate = scale(error, self.kp)
        return (rate[0] + select(valid, drift, 0.0), *rate[1:]), (drift,)
