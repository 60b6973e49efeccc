"""What the observers share: the cell model, with a function of the voltage error added to its derivative."""

from abc import abstractmethod
from typing import ClassVar, NamedTuple

from socmc.algebra import Scalar, Vector, scale
from socmc.cell.model import Model, Parameters
from socmc.estimators.base import Estimate, Estimator, Sample


class State(NamedTuple):
    x: Vector
    lost: Scalar
    memory: Vector
    """What the feedback law itself carries, such as an integral."""


class Observer(Estimator):
    """x += dt feedback(e), where e is measured minus predicted voltage; then x' = f(x, I)."""

    MEMORY_SIZE: ClassVar[int] = 0

    @abstractmethod
    def feedback(self, model: Model, error: Scalar, memory: Vector, valid: Scalar) -> tuple[Vector, Vector]:
        """The correction per second, and the new memory. `error` is 0 where the voltage is not `valid`."""

    def parameters(self, model: Model, soc: Scalar) -> Parameters:
        return model.parameters(soc)

    def init(self, model: Model, soc: Scalar) -> State:
        return State(model.at_rest(soc), 0.0, (0.0,) * self.MEMORY_SIZE)

    def step(self, model: Model, state: State, sample: Sample) -> tuple[State, Estimate]:
        x, current = state.x, sample.current_a
        p = self.parameters(model, x[0])
        predicted = model.voltage(x, current, p)
        rate, memory = self.feedback(model, sample.residual(predicted), state.memory, sample.valid)
        correction = scale(model.dt_s, rate)
        estimate = Estimate(x[0] + correction[0], predicted)
        return State(*model.advance(x, state.lost, current, p, correction), memory), estimate
