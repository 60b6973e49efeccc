"""What the observers share: the cell model, with a function of the voltage error added to its derivative."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import ClassVar, NamedTuple, Self

import jax.numpy as jnp

from socmc.algebra import scale
from socmc.array_types import Flag, Scalar, Vector
from socmc.cell.model import Model, Parameters
from socmc.estimators.base import Estimate, Estimator, Sample
from socmc.estimators.design.linearised import slopes_on_grid
from socmc.estimators.design.stability import warn_if_unstable
from socmc.estimators.parts.structure import is_built_in

SMOOTH_BOUNDARY_V = 0.005
"""For its gradient, tuning gives a switching observer a boundary layer of at least this width."""
_SMALL_RC_GAIN = 2e-3


def switch(error: Scalar, boundary_v: float | None) -> Scalar:
    """The error's sign, which within the boundary layer is a straight line."""
    return jnp.clip(error / boundary_v, -1.0, 1.0) if boundary_v else jnp.sign(error)


class ObserverState(NamedTuple):
    x: Vector
    lost: Scalar
    memory: Vector
    """What the feedback law itself carries, such as an integral."""


class Observer(Estimator):
    """x += dt feedback(e), where e is measured minus predicted voltage; then x' = f(x, I)."""

    MEMORY_SIZE: ClassVar[int] = 0
    """The number of entries in `ObserverState.memory`."""

    @abstractmethod
    def feedback(self, model: Model, error: Scalar, memory: Vector, valid: Flag) -> tuple[Vector, Vector]:
        """The correction per second, and the new memory. `error` is 0 where the voltage is not `valid`."""

    def design_unchecked(self, model: Model) -> Self:
        """`design` without the check of stability."""
        return self

    def design(self, model: Model) -> Self:
        """This also warns if the gains are unstable.

        The check must be compiled, so it is left out for default gains that are safe. A user's subclass may not have
        finished its design here, and is checked when a study is made.
        """
        designed = self.design_unchecked(model)
        if is_built_in(type(self)) and not (self == type(self)() and designed._has_safe_defaults(model)):
            warn_if_unstable(designed, model)
        return designed

    def _has_safe_defaults(self, model: Model) -> bool:
        """After a default design: whether the gains need no check. They are designed for an OCV that never falls."""
        return min(slopes_on_grid(model).values()) >= 0

    def signed_gains(self, model: Model) -> Mapping[str, float]:
        """The linear gains on the RC voltages may cross zero."""
        return {f"{name}.{index}": _SMALL_RC_GAIN for name in ("gain", "kp") for index in model.states.rc}

    def parameters(self, model: Model, soc: Scalar) -> Parameters:
        """The circuit's parameters that the observer uses at this SOC."""
        return model.parameters(soc)

    def init(self, model: Model, soc: Scalar) -> ObserverState:
        return ObserverState(model.at_rest(soc), 0.0, (0.0,) * self.MEMORY_SIZE)

    def step(self, model: Model, state: ObserverState, sample: Sample) -> tuple[ObserverState, Estimate]:
        x, current = state.x, sample.current_a
        p = self.parameters(model, x[0])
        predicted = model.voltage(x, current, p)
        rate, memory = self.feedback(model, sample.residual(predicted), state.memory, sample.valid)
        correction = scale(model.dt_s, rate)
        estimate = Estimate(x[0] + correction[0], predicted)
        return ObserverState(*model.advance(x, state.lost, current, p, correction), memory), estimate
