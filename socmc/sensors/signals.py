"""What passes from the world to the estimators and their metrics. A field that a study has no use for is None."""

from typing import Any, NamedTuple

from socmc.array_types import MinMax, Scalar
from socmc.estimators.base import Sample
from socmc.plant.sequencing.sequenced_plant import Diary
from socmc.plant.truth import Cells, Spread
from socmc.scenarios.factors import Draw


class Power(NamedTuple):
    """What a reboot does at one sample, each 1 or 0."""

    is_down: Scalar
    saves: Scalar | None
    restarts: Scalar
    soc: Scalar | None
    """To restart from, if that is read from the voltage."""


class Instant(NamedTuple):
    """One tick."""

    current_a: Scalar
    voltage_v: Scalar
    has_voltage: Scalar | None
    """1 or 0; None if no voltage is ever missing."""
    temperature_c: Scalar | None
    """The true one; None if it stays at its first value."""
    soc_true: Scalar
    live: Scalar
    """1 for a sample; 0 once the scenario is over, or while it idles.
    NaN from a reading on that is outside the limits being watched."""
    clock: Scalar | None = None
    """In sampling periods, where each scenario has its own."""
    stuck_c: Scalar | None = None
    """What the sensor goes by, if that can differ from the true temperature."""
    fault_end: Scalar | None = None
    """On the clock, while a fault acts; and else -1."""
    power: Power | None = None
    drift: Draw | None = None
    """Of the true parameters that are scored."""
    cells: Cells | None = None
    """Of a pack, with the voltages as they are read. `voltage_v` is their mean."""
    read_v: MinMax | None = None
    """Their extremes."""
    spread: Spread | None = None

    @property
    def sample(self) -> Sample:
        return Sample(self.current_a, self.voltage_v, True if self.has_voltage is None else self.has_voltage > 0)

    @property
    def sensed_c(self) -> Scalar | None:
        return self.temperature_c if self.stuck_c is None else self.stuck_c


class Pause(NamedTuple):
    """What has happened before a leg, where scenarios keep their own pace."""

    slept_s: Scalar
    sensed_c: Scalar | None
    """On waking."""
    saves: Scalar | None
    """1 if the estimator's state is saved before this sleep."""
    diary: Diary


class Stream(NamedTuple):
    """A segment of each."""

    instants: Any
    """An `Instant`, indexed [turn, sample, lane]."""
    pauses: Any
    """A `Pause`, indexed [leg, lane]; or None."""
