"""The record from which each scenario's sensors are built."""

from dataclasses import dataclass

from socmc.plant.clock import Timing
from socmc.scenarios.faults import Fault


@dataclass(frozen=True, kw_only=True)
class SensorSetup:
    timing: Timing
    lag_steps: int
    """The most steps of the plant by which the voltage can lag."""
    damping_time_s: float
    """The time constant of noise that dies away."""
    cells: int | None
    """The number of voltage sensors in a pack; None for a single cell."""
    temperature_changes: bool
    """Whether the true temperature can change during a run."""
    fault: Fault | None
