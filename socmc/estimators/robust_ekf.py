"""An extended Kalman filter that also estimates what most often misleads one: R0 and the sensors' biases."""

from typing import Self

from socmc.array_types import Scalar
from socmc.cell.model import Model
from socmc.errors import check_flag
from socmc.estimators.base import Estimate, Sample, gains, static
from socmc.estimators.parts.adaptive import AdaptiveFilter, JointState
from socmc.estimators.parts.augmented import BIASES


@gains
class RobustEkf(AdaptiveFilter):
    """An EKF that also estimates R0, the biases of the current and voltage sensors and, optionally, the capacity."""

    KINDS = ("r0", *BIASES, "soc_per_a")

    estimate_capacity: bool = static(False)
    """Whether the filter also estimates the cell's capacity."""

    def design(self, model: Model) -> Self:
        check_flag("estimate_capacity", self.estimate_capacity)
        return super().design(model)

    @property
    def _estimated_kinds(self) -> tuple[str, ...]:
        return self.KINDS if self.estimate_capacity else self.KINDS[:-1]

    def init(self, model: Model, soc: Scalar) -> JointState:
        return self._joint_init(model, self._estimated_kinds, soc)

    def step(self, model: Model, state: JointState, sample: Sample) -> tuple[JointState, Estimate]:
        return self._joint_step(model, self._estimated_kinds, state, sample)
