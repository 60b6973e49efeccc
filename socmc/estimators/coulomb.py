"""Coulomb counting."""

from typing import TypeAlias

from socmc.array_types import Scalar, Vector
from socmc.cell.model import Model
from socmc.estimators.base import Estimate, Estimator, Sample, gains

OpenLoopState: TypeAlias = tuple[Vector, Scalar]
"""x and `lost`, as `Model.advance` returns them."""


@gains
class Coulomb(Estimator):
    """Coulomb counting. It integrates the measured current, and never uses the voltage."""

    def init(self, model: Model, soc: Scalar) -> OpenLoopState:
        return model.at_rest(soc), 0.0

    def step(self, model: Model, state: OpenLoopState, sample: Sample) -> tuple[OpenLoopState, Estimate]:
        x, lost = state
        p = model.parameters(x[0])
        return model.advance(x, lost, sample.current_a, p), Estimate(x[0], model.voltage(x, sample.current_a, p))
