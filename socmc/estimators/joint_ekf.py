"""The joint EKF (paper D)."""

from socmc.algebra import Scalar
from socmc.cell.model import Model
from socmc.estimators.augmented import Extended, ParameterFilter, theta_size
from socmc.estimators.base import Estimate, Sample, gains


@gains
class JointEkf(ParameterFilter):
    """One EKF over the state and all of theta."""

    def init(self, model: Model, soc: Scalar) -> Extended:
        return self.start(model, soc, tuple(range(theta_size(model))))

    def step(self, model: Model, state: Extended, sample: Sample) -> tuple[Extended, Estimate]:
        return self.joint_step(model, state, sample, tuple(range(theta_size(model))), state.constants)
