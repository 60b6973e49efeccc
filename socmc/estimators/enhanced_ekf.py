"""The enhanced EKF (paper D)."""

from dataclasses import replace
from typing import NamedTuple, Self

import jax.numpy as jnp

from socmc.algebra import Scalar, Vector, add, subtract
from socmc.cell.model import Model
from socmc.errors import check_count
from socmc.estimators.augmented import Extended, ParameterFilter, theta_size
from socmc.estimators.base import Estimate, Sample, gains, static


class Cascade(NamedTuple):
    a: Extended
    b: Extended
    handed: Vector
    """EKF-A's capacity and R0 terms, averaged over the last whole window."""
    sums: Vector
    """Of their departures from `handed`, in this window."""
    count: Scalar


@gains
class EnhancedEkf(ParameterFilter):
    """EKF-A estimates the two parameters that the voltage shows best, and hands their averages over once a window.

    EKF-B holds those two, estimates the rest at every step, and gives the SOC.
    """

    window: int = static(1000)

    def design(self, model: Model) -> Self:
        return replace(ParameterFilter.design(self, model), window=check_count("window", self.window, at_most=2**24))

    def init(self, model: Model, soc: Scalar) -> Cascade:
        strong, weak = _split(model)
        return Cascade(self.start(model, soc, strong), self.start(model, soc, weak), (1.0, 1.0), (0.0, 0.0), 0.0)

    def step(self, model: Model, state: Cascade, sample: Sample) -> tuple[Cascade, Estimate]:
        (strong, weak), nominal = _split(model), (1.0,) * theta_size(model)
        a, _ = self.joint_step(model, state.a, sample, strong, nominal)
        b, estimate = self.joint_step(model, state.b, sample, weak, (state.handed[0], *nominal[2:], state.handed[1]))
        sums, count = add(state.sums, subtract(a.constants, state.handed)), state.count + 1
        full = count >= self.window
        handed = tuple(jnp.where(full, old + s / self.window, old) for old, s in zip(state.handed, sums))
        return Cascade(
            a, b, handed, tuple(jnp.where(full, 0.0, s) for s in sums), jnp.where(full, 0.0, count)
        ), estimate


def _split(model: Model) -> tuple[tuple[int, ...], tuple[int, ...]]:
    last = theta_size(model) - 1
    return (0, last), tuple(range(1, last))
