"""The joint extended Kalman filter (paper D)."""

from socmc.array_types import Scalar
from socmc.cell.model import Model
from socmc.estimators.base import Estimate, Sample, gains
from socmc.estimators.parts.adaptive import PAPER_D, AdaptiveFilter, JointState


@gains
class JointEkf(AdaptiveFilter):
    """The joint EKF: one filter that estimates the state and the circuit's parameters together.

    The parameters are the capacity, R0, the RC pairs and the hysteresis rate. Each is modelled as a random walk.
    """

    PAPERS = {"D": PAPER_D}

    def init(self, model: Model, soc: Scalar) -> JointState:
        return self._joint_init(model, self.KINDS, soc)

    def step(self, model: Model, state: JointState, sample: Sample) -> tuple[JointState, Estimate]:
        return self._joint_step(model, self.KINDS, state, sample)
