"""What passes from the plant and its sensors to the estimators and their metrics.

A field that a study has no use for is None, and then costs nothing.
"""

from typing import NamedTuple

from socmc.array_types import MinMax, Scalar
from socmc.estimators.base import Sample
from socmc.plant.sequencing.sequenced_plant import RunStatus
from socmc.plant.truth import CellSpread, CellValues
from socmc.scenarios.factors import Draw


class Reboot(NamedTuple):
    """What a reboot does at one sample. The first three are 1 or 0."""

    is_down: Scalar
    saves: Scalar | None
    restarts: Scalar
    soc: Scalar | None
    """The SOC to restart from, if that is read from the voltage."""


class Signals(NamedTuple):
    """The readings of one tick, and the truth that they are scored against."""

    current_a: Scalar
    voltage_v: Scalar
    has_voltage: Scalar | None
    """1 or 0. It is None if no voltage is ever missing."""
    temperature_c: Scalar | None
    """The true temperature. It is None if that stays at its first value."""
    soc_true: Scalar
    live: Scalar
    """1 for a sample, and 0 while the scenario waits or once it is over.

    Where readings are watched for the guard, it is NaN from the first that is outside the guard's limits.
    """
    clock: Scalar | None = None
    """The time in sampling periods, where each scenario has its own clock."""
    stuck_c: Scalar | None = None
    """The temperature at a sensor that can get stuck."""
    fault_end: Scalar | None = None
    """While a fault acts, the time on the clock at which it ends; and else -1."""
    reboot: Reboot | None = None
    drift: Draw | None = None
    """As in `Truth`."""
    cells: CellValues | None = None
    """A pack's cells, with their voltages as they are read. `voltage_v` is then the mean of those."""
    read_v: MinMax | None = None
    """The lowest and the highest of those voltages."""
    spread: CellSpread | None = None
    reported_soc: dict[str, Scalar] | None = None
    """As in `Truth`."""
    charger: Scalar | None = None
    """The charger's state, as plant/charger.py numbers them."""

    @property
    def sample(self) -> Sample:
        return Sample(self.current_a, self.voltage_v, True if self.has_voltage is None else self.has_voltage > 0)

    @property
    def sensed_c(self) -> Scalar | None:
        return self.temperature_c if self.stuck_c is None else self.stuck_c


class FrameStart(NamedTuple):
    """What has happened before a frame of ticks, where scenarios have their own clock."""

    slept_s: Scalar
    sensed_c: Scalar | None
    """The temperature at the sensor on waking."""
    saves: Scalar | None
    """1 if the estimator's state is saved before this sleep."""
    status: RunStatus


class Stream(NamedTuple):
    """The signals of many ticks, for a block of scenarios."""

    signals: Signals
    """Its arrays are indexed by tick first, and by lane last."""
    frames: FrameStart | None
    """Its arrays are indexed [frame, lane]. It is None where all scenarios share one clock."""
