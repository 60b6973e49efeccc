"""The keys under `shapes`: how some factors act over time."""

import math
from dataclasses import dataclass, fields

from socmc.errors import check_number


@dataclass(frozen=True)
class Shapes:
    """Constants that say how some factors act on the cell and the sensors. These are the keys under `shapes.`."""

    resistance_growth: float = 2.5
    """How much the resistances grow as the cell ages. They are multiplied by 1 + `resistance_growth` × (1 - `soh`),
    where the factor `soh` is the state of health. It is at least 0."""
    swing_period_s: float = 600.0
    """The period of a swing, in seconds. A swing factor makes a parameter oscillate as a damped sine wave."""
    damping_time_s: float = 1800.0
    """The time constant with which swings and damped sensor noise fade, in seconds."""
    temperature_step_at: float = 0.5
    """When a step in the ambient temperature happens, as a fraction of the run's length, from 0 to 1."""
    thermal_time_s: float = 600.0
    """The time constant of the cell's self-heating, in seconds. The heat is the power lost in the resistances."""
    disturbance_hz: float = 2.7e-4
    """The frequency of the factor `disturbance`, in hertz. That factor is a sinusoidal current that no sensor
    measures."""

    def __post_init__(self) -> None:
        for field in fields(self):
            limits = {"above": 0} if field.name.endswith("_s") else {"at_least": 0}
            most = 1 if field.name == "temperature_step_at" else math.inf
            check_number(f"shapes.{field.name}", getattr(self, field.name), at_most=most, **limits)
