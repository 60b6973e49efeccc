"""The keys under `shapes`: how some factors act over time."""

import math
from dataclasses import dataclass, fields

from socmc.errors import check_number


@dataclass(frozen=True)
class Shapes:
    """The constants that shape some factors' effects."""

    resistance_growth: float = 2.5
    """Relative growth of resistance for each unit of capacity lost to `soh`."""
    swing_period_s: float = 600.0
    damping_time_s: float = 1800.0
    """Time constant of the swings and of damped noise."""
    temperature_step_at: float = 0.5
    """When the ambient steps, as a share of the run."""
    thermal_time_s: float = 600.0
    disturbance_hz: float = 2.7e-4

    def __post_init__(self) -> None:
        for field in fields(self):
            limits = {"above": 0} if field.name.endswith("_s") else {"at_least": 0}
            most = 1 if field.name == "temperature_step_at" else math.inf
            check_number(f"shapes.{field.name}", getattr(self, field.name), at_most=most, **limits)
