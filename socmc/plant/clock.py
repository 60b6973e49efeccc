"""A scenario's time.

The plant moves in steps of `dt_s`, and is sampled once in so many steps. A tick is one turn of the engine's loop.
Under a prescribed load every tick is a sample, and all scenarios share one clock. Under a duty, or along a log with
sleep, each scenario has its own clock, and a tick in which it waits is no sample.
"""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from socmc.array_types import Array, Flag, Scalar

_LOW_BITS = 12
"""With so many bits in its low part, both parts of a clock are exact in float32 over the whole range of an int32."""


@dataclass(frozen=True, kw_only=True)
class Timing:
    """How a run is sampled, and how long it is. Under a duty, the lengths are those of the nominal cell's run."""

    dt_s: float
    steps_per_sample: int
    samples: int
    """In a replay, any sleep counts as if it were sampled. Of several situations, this is the mean."""
    ticks: int
    duration_s: float
    """This includes any sleep."""
    has_own_clock: bool
    """Whether each scenario keeps its own time."""
    sleeps: bool
    frame_ticks: int
    """The length of a frame, where scenarios have their own clock. sequencing/sequencer.py explains frames."""

    @property
    def period_s(self) -> float:
        """The time between two samples."""
        return self.steps_per_sample * self.dt_s


class Tick(NamedTuple):
    """What all scenarios are given at one tick. The engine also holds arrays of many ticks in this form."""

    number: Scalar
    load_a: Array
    """The current at each of the plant's steps during the sample. None where scenarios have their own clock."""


class PlantTime(NamedTuple):
    """One of the plant's steps."""

    step: Scalar
    """The scenario's time, in steps from the start."""
    noise_index: Scalar
    """Which noise the step gets. All scenarios share this count, whatever their time."""
    just_woke: Flag
    """Whether no step came just before this one. That is so at the start, and after a sleep."""

    @classmethod
    def at(cls, step: Scalar) -> "PlantTime":
        """This step of a scenario on the common clock."""
        return cls(step, step, step == 0)

    def later(self, steps: Scalar) -> "PlantTime":
        return PlantTime(self.step + steps, self.noise_index + steps, False)


class Clock(NamedTuple):
    """A count of sampling periods, in two parts. States are floats, and one float32 loses seconds after half a year."""

    high: Scalar = 0.0
    low: Scalar = 0.0

    @classmethod
    def of(cls, periods: Scalar) -> "Clock":
        low = periods & ((1 << _LOW_BITS) - 1)
        return cls((periods - low).astype(float), low.astype(float))

    @property
    def periods(self) -> Scalar:
        """The count as an integer."""
        return as_int(self.high) + as_int(self.low)

    @property
    def rounded(self) -> Scalar:
        """The count as one float."""
        return self.high + self.low

    def seconds(self, period_s: float) -> np.ndarray:
        """The time of a clock that holds NumPy values."""
        return (np.asarray(self.high, float) + self.low) * period_s


def as_int(value: Scalar) -> Scalar:
    return jnp.asarray(value).astype(np.int32)
