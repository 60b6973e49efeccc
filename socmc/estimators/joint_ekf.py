"""The joint extended Kalman filter (paper D)."""

from socmc.array_types import Scalar
from socmc.cell.model import Model
from socmc.estimators.base import Estimate, Sample, gains
from socmc.estimators.parts.adaptive import PAPER_D, AdaptiveFilter, JointState


@gains
class JointEkf(AdaptiveFilter):
    """One EKF on the state and all the circuit's parameters, which it models as random walks."""

    PAPERS = {"D": PAPER_D}

    def init(self, model: Model, soc: Scalar) -> JointState:
        return self._joint_init(model, self.KINDS, soc)

    def step(self, model: Model, state: JointState, sample: Sample) -> tuple[JointState, Estimate]:
        return self._joint_step(model, self.KINDS, state, sample)
