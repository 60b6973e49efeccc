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
    """dx/dt = f(x, I) + H e + K sign(e), where H is `gain`."""

    switching_gain: GainVector = per_state_gain(
        "Correction of {} by the error's sign", soc_unit="1/s", voltage_unit="V/s"
    )
    """K. By default it outweighs a current error of 0.2 C."""
    boundary_v: float = static(0.0)
    """The boundary layer: within this error, the sign becomes a straight line, which stops the chatter."""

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
