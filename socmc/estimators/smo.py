"""The sliding-mode observer (paper B)."""

from dataclasses import replace
from typing import Self

from socmc.algebra import add, scale
from socmc.array_types import Flag, Scalar, Vector
from socmc.cell.model import Model
from socmc.errors import check_number
from socmc.estimators.base import check_per_state, gains, static
from socmc.estimators.gain_fields import GainVector, per_state_gain
from socmc.estimators.luenberger import Luenberger
from socmc.estimators.parts.observer import SMOOTH_BOUNDARY_V, switch

SWITCHING_C_RATE = 0.2


@gains
class Smo(Luenberger):
    """The sliding-mode observer, which adds a correction by the sign of the voltage error e.

    dx/dt = f(x, I) + H e + K sign(e), where f is the cell model, H is `gain` and K is `switching_gain`.
    """

    switching_gain: GainVector = per_state_gain(
        "Correction of {} by the error's sign", soc_unit="1/s", voltage_unit="V/s"
    )
    """The gain K. List one number for each state: SOC, each RC voltage, then any hysteresis. With None, only SOC is
    corrected, at the rate of a 0.2 C current."""
    boundary_v: float = static(0.0)
    """The half-width of the boundary layer, in volts. For a smaller voltage error, the sign function becomes a straight
    line, which stops the chatter. 0 means no boundary layer."""

    def design_unchecked(self, model: Model) -> Self:
        default = model.states.vector(soc=SWITCHING_C_RATE / 3600)
        switching = default if self.switching_gain is None else self.switching_gain
        return replace(
            super().design_unchecked(model),
            switching_gain=check_per_state("switching_gain", switching, model),
            boundary_v=check_number("boundary_v", self.boundary_v, at_least=0),
        )

    def smoothed(self) -> Self:
        return replace(self, boundary_v=max(self.boundary_v, SMOOTH_BOUNDARY_V))

    def feedback(self, model: Model, error: Scalar, memory: Vector, valid: Flag) -> tuple[Vector, Vector]:
        return add(scale(error, self.gain), scale(switch(error, self.boundary_v), self.switching_gain)), memory
