"""The proportional-integral-derivative observer (paper B)."""

import math
from dataclasses import replace
from typing import Self

from socmc.algebra import select
from socmc.array_types import Flag, Scalar, Vector
from socmc.cell.model import Model
from socmc.errors import check_number
from socmc.estimators.base import gains, static
from socmc.estimators.design.linearised import ocv_slopes
from socmc.estimators.gain_fields import scalar_gain
from socmc.estimators.pi import Pi


@gains
class Pid(Pi):
    """The proportional-integral-derivative (PID) observer.

    It is the PI observer, with Kd de/dt added to the derivative of SOC. For this term, the voltage error e first passes
    a low-pass filter.
    """

    MEMORY_SIZE = 2

    kd: Scalar = scalar_gain("Correction of SOC by the error's change", "1/V")
    """The derivative gain Kd, which acts only on SOC. None means 0.5 divided by the OCV's steepest slope. The design of
    `kp` and `ki` ignores this gain."""
    filter_s: float = static(10.0)
    """The time constant of the derivative's low-pass filter, in seconds. The filter starts from zero, so an initial
    voltage error acts as a step."""

    def design_unchecked(self, model: Model) -> Self:
        return replace(
            super().design_unchecked(model),
            kd=check_number("kd", 0.5 / ocv_slopes(model).high if self.kd is None else self.kd),
            filter_s=check_number("filter_s", self.filter_s, above=0),
        )

    def effective_settings(self, model: Model) -> dict[str, object]:
        """Time constants that are far shorter than the step all give the same filter."""
        return super().effective_settings(model) | {"filter_s": self._leak(model)}

    def _leak(self, model: Model) -> float:
        """The share by which the filter moves towards its input in one step."""
        return -math.expm1(-model.dt_s / self.filter_s)

    def feedback(self, model: Model, error: Scalar, memory: Vector, valid: Flag) -> tuple[Vector, Vector]:
        rate, (drift,) = super().feedback(model, error, memory, valid)
        change = select(valid, self._leak(model) * (error - memory[1]), 0.0)
        return (rate[0] + self.kd / model.dt_s * change, *rate[1:]), (drift, memory[1] + change)
