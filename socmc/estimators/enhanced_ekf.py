"""The enhanced extended Kalman filter (paper D): two reduced filters in cascade, on two time scales."""

from dataclasses import replace
from typing import NamedTuple, Self

from socmc.algebra import add, select
from socmc.array_types import Scalar, Vector
from socmc.cell.model import Model
from socmc.errors import check_count
from socmc.estimators.base import Estimate, Sample, gains, static
from socmc.estimators.parts.adaptive import PAPER_D, AdaptiveFilter, JointState

STRONG = ("soc_per_a", "r0")
"""The unknowns of filter A, which the voltage shows clearly."""
WEAK = ("leak", "rc_gain", "hysteresis_per_a")
"""The unknowns of filter B, which it shows only weakly."""


class CascadeState(NamedTuple):
    a: JointState
    b: JointState
    held: Vector
    """The strong parameters, as filter B uses them."""
    window_sum: Vector
    """The sum of filter A's strong parameters in this window."""
    count: Scalar
    """The number of samples in `window_sum`."""
    has_mean: Scalar
    """1 once a window has been completed, and 0 until then."""


@gains
class EnhancedEkf(AdaptiveFilter):
    """The enhanced EKF: two filters in cascade, which estimate the state and the circuit's parameters.

    Filter A estimates the capacity and R0. Filter B estimates the other parameters, and reports the SOC.
    After every `window` samples, filter B takes the mean capacity and R0 that filter A found in that window.
    """

    PAPERS = {"D": {**PAPER_D, "window": 1000}}

    window: int = static(1000)
    """The number of samples over which filter A's capacity and R0 are averaged for filter B, from 1 to 100,000. Until
    the first window ends, filter B uses filter A's latest values."""

    def design(self, model: Model) -> Self:
        return replace(super().design(model), window=check_count("window", self.window, at_most=100_000))

    def init(self, model: Model, soc: Scalar) -> CascadeState:
        a = self._joint_init(model, STRONG, soc)
        b = self._joint_init(model, WEAK, soc)
        return CascadeState(a, b, held=a.theta, window_sum=(0.0,) * len(STRONG), count=0.0, has_mean=0.0)

    def step(self, model: Model, state: CascadeState, sample: Sample) -> tuple[CascadeState, Estimate]:
        a, _ = self._joint_step(model, STRONG, state.a, sample)
        b, estimate = self._joint_step(model, WEAK, state.b, sample, dict(zip(STRONG, state.held)))
        window_sum = add(state.window_sum, a.theta)
        count = state.count + 1
        full = count >= self.window
        held = tuple(
            select(full, summed / self.window, select(state.has_mean > 0, old, latest))
            for summed, old, latest in zip(window_sum, state.held, a.theta)
        )
        window_sum = tuple(select(full, 0.0, summed) for summed in window_sum)
        after = CascadeState(a, b, held, window_sum, select(full, 0.0, count), select(full, 1.0, state.has_mean))
        return after, estimate

    def wake(self, model: Model, state: CascadeState, slept_s: Scalar) -> CascadeState:
        return state._replace(a=super().wake(model, state.a, slept_s), b=super().wake(model, state.b, slept_s))
