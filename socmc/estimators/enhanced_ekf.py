"""The enhanced extended Kalman filter (paper D): two reduced filters in cascade, on two time scales."""

from dataclasses import replace
from typing import NamedTuple, Self

from socmc.algebra import add, select
from socmc.array_types import Scalar, Vector
from socmc.cell.model import Model
from socmc.errors import check_count
from socmc.estimators.base import Estimate, Sample, gains, static
from socmc.estimators.parts.adaptive import PAPER_D, AdaptiveFilter, JointBelief

STRONG = ("soc_per_a", "r0")
WEAK = ("leak", "rc_gain", "hysteresis_per_a")


class Cascade(NamedTuple):
    a: JointBelief
    b: JointBelief
    handed: Vector
    """The strong parameters, as filter B uses them."""
    window_sum: Vector
    count: Scalar
    """Samples in `window_sum`."""
    averaged: Scalar
    """1 once a window has been completed, and 0 until then."""


@gains
class EnhancedEkf(AdaptiveFilter):
    """Filter A estimates the state, capacity and R0. Filter B estimates the state and the rest, and gives the SOC.

    Every `window` samples B takes A's mean capacity and R0 over that window. Until the first mean it follows A.
    """

    PAPERS = {"D": {**PAPER_D, "window": 1000}}

    window: int = static(1000)

    def design(self, model: Model) -> Self:
        return replace(super().design(model), window=check_count("window", self.window, at_most=100_000))

    def init(self, model: Model, soc: Scalar) -> Cascade:
        a = self._joint_init(model, STRONG, soc)
        return Cascade(a, self._joint_init(model, WEAK, soc), a.theta, (0.0,) * len(STRONG), 0.0, 0.0)

    def step(self, model: Model, state: Cascade, sample: Sample) -> tuple[Cascade, Estimate]:
        a, _ = self._joint_step(model, STRONG, state.a, sample)
        b, estimate = self._joint_step(model, WEAK, state.b, sample, dict(zip(STRONG, state.handed)))
        window_sum, count = add(state.window_sum, a.theta), state.count + 1
        full = count >= self.window
        handed = tuple(
            select(full, summed / self.window, select(state.averaged > 0, old, latest))
            for summed, old, latest in zip(window_sum, state.handed, a.theta)
        )
        window_sum = tuple(select(full, 0.0, summed) for summed in window_sum)
        return Cascade(a, b, handed, window_sum, select(full, 0.0, count), select(full, 1.0, state.averaged)), estimate

    def wake(self, model: Model, state: Cascade, slept_s: Scalar) -> Cascade:
        return state._replace(a=super().wake(model, state.a, slept_s), b=super().wake(model, state.b, slept_s))
