"""The Luenberger observer (paper B)."""

from dataclasses import replace
from typing import Self

from socmc.algebra import scale
from socmc.array_types import Flag, Scalar, Vector
from socmc.cell.model import Model
from socmc.estimators.base import check_per_state, gains
from socmc.estimators.design.linear import LinearDesign
from socmc.estimators.design.linearised import as_gain
from socmc.estimators.gain_fields import GainVector, per_state_gain


@gains
class Luenberger(LinearDesign):
    """The Luenberger observer, which corrects the state in proportion to the voltage error.

    dx/dt = f(x, I) + L e, where f is the cell model and e is the measured minus the predicted voltage.
    """

    gain: GainVector = per_state_gain("Correction of {} by the voltage error", soc_unit="1/(V s)", voltage_unit="1/s")
    """The linear gain, which is L in `luenberger` and H in `smo`. List one number for each state: SOC, each RC voltage,
    then any hysteresis. With None, it is designed by `rule`."""

    def design_unchecked(self, model: Model) -> Self:
        designed = as_gain(model, self.linear_gain(model))
        gain = check_per_state("gain", designed if self.gain is None else self.gain, model)
        return replace(self, gain=gain)

    def feedback(self, model: Model, error: Scalar, memory: Vector, valid: Flag) -> tuple[Vector, Vector]:
        return scale(error, self.gain), memory
