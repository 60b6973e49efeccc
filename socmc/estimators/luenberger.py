"""The Luenberger observer (paper B)."""

from dataclasses import replace
from typing import Any, Self

from socmc.algebra import scale
from socmc.array_types import Scalar, Vector
from socmc.cell.model import Model
from socmc.estimators.base import check_per_state, gains
from socmc.estimators.design.linear import LinearDesign
from socmc.estimators.design.linearised import Loop, as_gain, warn_if_unstable


@gains
class Luenberger(LinearDesign):
    """dx/dt = f(x, I) + L e."""

    gain: Any = None
    """L, for each state, per volt-second."""

    def design(self, model: Model) -> Self:
        designed = as_gain(model, self.linear_gain(model))
        gain = check_per_state("gain", designed if self.gain is None else self.gain, model)
        warn_if_unstable("gain", model, gain)
        return replace(self, gain=gain)

    def loop(self, model: Model) -> Loop:
        return Loop(self.gain)

    def feedback(self, model: Model, error: Scalar, memory: Vector, valid: Scalar) -> tuple[Vector, Vector]:
        return scale(error, self.gain), memory
