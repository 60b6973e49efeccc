"""Loads that follow a vehicle's speed through a road-load model."""

import os
from abc import abstractmethod
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from socmc.errors import InputError, check_count, check_fraction, check_name, check_number
from socmc.profiles.base import Profile
from socmc.profiles.piecewise import PiecewiseLoad
from socmc.profiles.speed_file import SPEED_UNITS, SpeedTrace, read_speed

_GRAVITY = 9.81  # m/s²
_AIR_DENSITY = 1.2  # kg/m³

# The NEDC's urban and extra-urban cycles: the seconds that each operation takes, and the km/h at its end.
_URBAN = (
    (11, 0), (4, 15), (8, 15), (2, 10), (3, 0),
    (21, 0), (5, 15), (2, 15), (5, 32), (24, 32), (8, 10), (3, 0),
    (21, 0), (5, 15), (2, 15), (9, 35), (2, 35), (8, 50), (12, 50), (8, 35), (15, 35), (7, 10), (3, 0), (7, 0),
)  # fmt: skip
_EXTRA_URBAN = (
    (20, 0), (5, 15), (2, 15), (9, 35), (2, 35), (8, 50), (2, 50), (13, 70), (50, 70), (8, 50), (69, 50),
    (13, 70), (50, 70), (35, 100), (30, 100), (20, 120), (10, 120), (16, 80), (8, 50), (10, 0), (20, 0),
)  # fmt: skip


@dataclass(frozen=True, kw_only=True)
class RoadLoad(Profile):
    """Current in proportion to a vehicle's battery power, scaled so that its largest magnitude is `c_rate`."""

    mass_kg: float = 1600.0
    """The vehicle's mass, in kilograms. The vehicle's settings change only the shape of the load, because `c_rate` sets
    its size."""
    drag_area_m2: float = 0.65
    """The vehicle's drag coefficient times its frontal area, in square metres."""
    rolling_resistance: float = 0.01
    """The coefficient of rolling resistance of the tyres, from 0 to 1."""
    drivetrain_efficiency: float = 0.9
    """The efficiency between the battery and the wheels, in both directions. It is above 0 and at most 1."""
    regen_fraction: float = 0.6
    """The fraction of the braking power that regenerative braking recovers, before the drivetrain's losses. The range
    is 0 to 1."""
    auxiliary_w: float = 300.0
    """The constant power of the vehicle's other consumers, in watts."""

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number("profile.mass_kg", self.mass_kg, above=0)
        check_number("profile.drag_area_m2", self.drag_area_m2, at_least=0)
        check_fraction("profile.rolling_resistance", self.rolling_resistance)
        check_number("profile.drivetrain_efficiency", self.drivetrain_efficiency, above=0, at_most=1)
        check_fraction("profile.regen_fraction", self.regen_fraction)
        check_number("profile.auxiliary_w", self.auxiliary_w, at_least=0)

    @abstractmethod
    def speed(self) -> SpeedTrace:
        """Get the vehicle's speed over one cycle.

        Returns:
            A named tuple of the arrays `time_s`, `speed_mps` (in m/s) and `grade` (rise over run).
        """

    def _cycle(self, initial_soc: float) -> PiecewiseLoad:
        trace = self.speed()
        length_s = np.diff(trace.time_s)
        speed = (trace.speed_mps[1:] + trace.speed_mps[:-1]) / 2
        slope = np.arctan((trace.grade[1:] + trace.grade[:-1]) / 2)
        inertia_n = self.mass_kg * np.diff(trace.speed_mps) / length_s
        road_n = self.mass_kg * _GRAVITY * (self.rolling_resistance * np.cos(slope) + np.sin(slope))
        drag_n = _AIR_DENSITY * self.drag_area_m2 * speed**2 / 2
        wheel_w = (inertia_n + road_n + drag_n) * speed
        efficiency = self.drivetrain_efficiency
        battery_per_wheel = np.where(wheel_w > 0, 1 / efficiency, efficiency * self.regen_fraction)
        battery_w = wheel_w * battery_per_wheel + self.auxiliary_w
        return PiecewiseLoad(length_s, self.c_rate * (battery_w / (np.abs(battery_w).max() or 1.0)))


@dataclass(frozen=True, kw_only=True)
class Nedc(RoadLoad):
    """The New European Driving Cycle, which lasts 1,180 s. This is `profile=nedc`.

    The current is in proportion to the battery power of a vehicle, and its peak is scaled to `c_rate`.
    """

    def speed(self) -> SpeedTrace:
        return _each_second(list(4 * _URBAN + _EXTRA_URBAN))


@dataclass(frozen=True, kw_only=True)
class Drive(RoadLoad):
    """A drive cycle from a file of vehicle speed against time. This is `profile=drive`.

    The current is in proportion to the battery power of a vehicle, and its peak is scaled to `c_rate`.
    """

    path: str | Path | None = None
    """The speed file, which you must give. It is delimited text with columns of time, speed and, optionally, grade. A
    file without a header has two columns: seconds, then speed."""
    speed_unit: str | None = None
    """The unit of the speed: `mph`, `km/h` or `m/s`. With None, the unit must be in the column's header, because socmc
    never guesses it."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.path, str | os.PathLike) or not self.path:
            raise InputError(f"profile.path must name a file of speed against time, not {self.path!r}.")
        if self.speed_unit is not None:
            check_name("profile.speed_unit", self.speed_unit, SPEED_UNITS)

    def files(self) -> tuple[Path, ...]:
        return (Path(str(self.path)).expanduser(),)

    def speed(self) -> SpeedTrace:
        return read_speed(self.files()[0], self.speed_unit)


@dataclass(frozen=True, kw_only=True)
class RandomDrive(RoadLoad):
    """A drive cycle of random trips from stop to stop. This is `profile=random_drive`.

    The current is in proportion to the battery power of a vehicle, and its peak is scaled to `c_rate`. All scenarios
    share the same drive.
    """

    seed: int = 0
    """The seed of the random trips, a whole number from 0. The same seed gives the same drive."""
    max_speed_kmh: float = 120.0
    """The highest speed that a trip can reach, in km/h. It is above 0 and at most 400."""
    cycle_s: float = 3600.0
    """The shortest length of the cycle, in seconds. Whole trips are added until the cycle is this long. It is above 0
    and at most 1,000,000."""

    def __post_init__(self) -> None:
        super().__post_init__()
        check_count("profile.seed", self.seed, at_least=0)
        check_number("profile.max_speed_kmh", self.max_speed_kmh, above=0, at_most=400)
        check_number("profile.cycle_s", self.cycle_s, above=0, at_most=1e6)

    def speed(self) -> SpeedTrace:
        random = np.random.default_rng(int(self.seed))
        operations: list[tuple[float, float]] = []
        elapsed_s = 0.0
        while elapsed_s < self.cycle_s:
            trip = self._trip(random)
            operations += trip
            elapsed_s += sum(seconds for seconds, _ in trip)
        return _each_second(operations)

    def _trip(self, random: np.random.Generator) -> list[tuple[float, float]]:
        """Wait, cruise at a few speeds below the trip's own limit, and stop."""
        limit_kmh = self.max_speed_kmh * random.uniform(0.25, 1)
        targets = [*(limit_kmh * random.uniform(0.5, 1, random.integers(1, 6))), 0.0]
        operations = [(float(random.integers(5, 30)), 0.0)]
        now_kmh = 0.0
        for target in targets:
            kmh_per_s = random.uniform(2, 5) / (1 + target / 80)  # A car accelerates less at speed.
            operations.append((float(np.ceil(abs(target - now_kmh) / kmh_per_s)), target))
            if target:
                operations.append((float(random.integers(5, 45)), target))
            now_kmh = target
        return operations


def _each_second(operations: list[tuple[float, float]]) -> SpeedTrace:
    """Sample ramps, given as (seconds, km/h at the end), that start from rest on a level road."""
    seconds, kmh = np.array([(0, 0), *operations], dtype=np.float64).T
    time_s = np.arange(seconds.sum() + 1)
    return SpeedTrace(time_s, np.interp(time_s, np.cumsum(seconds), kmh) * SPEED_UNITS["km/h"], np.zeros_like(time_s))
