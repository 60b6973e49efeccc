"""A scenario's time. With sleep, and with steps that end by the cell, each scenario keeps its own."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from socmc.array_types import Scalar

_LOW_BITS = 12
"""Both parts of a clock then stay exact in float32, over the whole range of an int32."""


class Moment(NamedTuple):
    """One of the plant's steps."""

    step: Scalar
    """The time, in steps from the start."""
    tick: Scalar
    """Which noise it gets. All scenarios share this count, whatever their time."""
    is_fresh: Scalar
    """Whether no step came just before: at the start, and after a sleep."""

    @classmethod
    def at(cls, step: Scalar) -> "Moment":
        """Of a scenario that keeps the common time."""
        return cls(step, step, step == 0)

    def later(self, steps: Scalar) -> "Moment":
        return Moment(self.step + steps, self.tick + steps, False)


class Clock(NamedTuple):
    """A count of sampling periods. States are floats, and one float32 would lose seconds after half a year."""

    high: Scalar = 0.0
    low: Scalar = 0.0

    @classmethod
    def of(cls, periods: Scalar) -> "Clock":
        low = periods & ((1 << _LOW_BITS) - 1)
        return cls((periods - low).astype(float), low.astype(float))

    @property
    def periods(self) -> Scalar:
        """As an integer."""
        return whole(self.high) + whole(self.low)

    @property
    def rounded(self) -> Scalar:
        """As one float."""
        return self.high + self.low

    def seconds(self, period_s: float) -> Any:
        """Of NumPy values."""
        return (np.asarray(self.high, float) + self.low) * period_s


def whole(value: Scalar) -> Scalar:
    return jnp.asarray(value).astype(np.int32)
