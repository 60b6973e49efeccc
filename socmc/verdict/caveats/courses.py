"""The SOC, held current and temperature of scenarios over time, worked out without simulating them again.

A scenario's course is the nominal run's, stretched to the ranges that the scenario reached.
"""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from socmc.array_types import MinMax
from socmc.cell.growth import held_currents
from socmc.plant.sequencing.sequenced_plant import OperatingRange
from socmc.profiles.phrases import DAY_S
from socmc.study.plan import Situation
from socmc.verdict.caveats.operating_range import drawn_soc

_INTERVAL_S = 30.0
"""The held current changes little in this time."""
_MOST_POINTS = 2048
"""A longer run is looked at in so many places. That is still every few minutes of a month's driving and charging."""


class Courses(NamedTuple):
    """Each array is indexed [scenario, point in time]."""

    lasting_s: np.ndarray
    """How long the cell is awake at each point. It is 0 once the scenario has ended."""
    soc: np.ndarray
    held_current_a: np.ndarray
    temperature_c: np.ndarray


def course_of_replay(situation: Situation, stated_c: float) -> Courses:
    """The one course of a log. `stated_c` is its temperature if it has none. Only samples with a voltage count."""
    recording, dt_s = situation.plant.recording, situation.timing.dt_s
    assert recording
    starts, counts = _intervals(len(recording.soc), dt_s)
    held_a = held_currents(np.add.reduceat(recording.current_a, starts) / counts, counts * dt_s)
    measured_s = np.add.reduceat(np.isfinite(recording.voltage_v) * dt_s, starts)
    ends = starts + counts - 1
    degrees = np.full(len(ends), stated_c) if recording.logged_c is None else recording.logged_c[ends]
    return Courses(*np.atleast_2d(measured_s, recording.soc[ends], held_a, degrees))


class NominalCourse:
    """The nominal run of a prescribed load or of a duty."""

    def __init__(self, situation: Situation) -> None:
        self._situation = situation
        frames = _frames_of_duty(situation) if situation.nominal else _frames_of_load(situation)
        # Each frame may follow a sleep, in which no current flows.
        current_a = np.c_[np.zeros(len(frames)), frames["mean_a"]].ravel()
        frames["held_a"] = held_currents(current_a, frames[["slept_s", "lasting_s"]].to_numpy().ravel())[1::2]
        stride = math.ceil(len(frames) / _MOST_POINTS)
        self._points = frames.iloc[::stride].assign(lasting_s=lambda kept: kept["lasting_s"] * stride)

    def __len__(self) -> int:
        return len(self._points)

    def of_scenarios(self, rows: pd.DataFrame, reached: OperatingRange) -> Courses:
        """`rows` has the factors and `duration_s`."""
        time_s, lasting_s, soc, held_a = self._points[["time_s", "lasting_s", "soc", "held_a"]].to_numpy().T
        is_running = np.ones((len(rows), len(self)), bool)
        if not self._situation.nominal:  # Under a duty, the same steps take each scenario another time.
            is_running = time_s <= rows[["duration_s"]].to_numpy()
        charge_scale, discharge_scale = self._current_scales(rows, reached)
        return Courses(
            lasting_s * is_running,
            _stretched(soc, is_running, reached.soc),
            held_a * np.where(held_a < 0, charge_scale, discharge_scale),
            self._temperature_c(rows, reached, is_running),
        )

    def _factor(self, rows: pd.DataFrame, name: str, default: float = 0.0) -> np.ndarray:
        """A column, with a row for each scenario."""
        if name in rows:
            return rows[[name]].to_numpy()
        return np.full((len(rows), 1), self._situation.sampling.constants.get(name, default))

    def _current_scales(self, rows: pd.DataFrame, reached: OperatingRange) -> list[np.ndarray]:
        """How many times the nominal run's current each scenario has, in charge and in discharge."""
        nominal = self._situation.nominal
        if not nominal:
            return [self._factor(rows, "load_scale", 1.0)] * 2
        peaks_a = nominal.frames["least_a"].min(), nominal.frames["most_a"].max()
        return [own_a[:, None] / (peak_a or math.inf) for own_a, peak_a in zip(reached.current_a, peaks_a)]

    def _temperature_c(self, rows: pd.DataFrame, reached: OperatingRange, is_running: np.ndarray) -> np.ndarray:
        plant, time_s = self._situation.plant, self._points["time_s"].to_numpy()
        steps = time_s / plant.dt_s
        ambient_c = self._factor(rows, "temperature_c")
        if plant.logged_c is not None:
            ambient_c = np.take(plant.logged_c, steps.astype(int), mode="clip")
        progress = np.minimum(steps / max(plant.steps - 1, 1), 1.0)
        ambient_c = (
            ambient_c
            + self._factor(rows, "temperature_ramp_c") * progress
            + self._factor(rows, "temperature_step_c") * (progress >= plant.shapes.temperature_step_at)
            - self._factor(rows, "temperature_daily_c") * np.sin(2 * np.pi * time_s / DAY_S)
        )
        if "self_heating_c_per_w" not in rows:
            return ambient_c
        # The heating follows the square of the held current, up to the highest temperature that was reached.
        peak_c = np.maximum(reached.temperature_c[1] - _extent(ambient_c, is_running)[1][:, 0], 0)
        return ambient_c + _stretched(self._points["held_a"].to_numpy() ** 2, is_running, (0 * peak_c, peak_c))


def _frames_of_duty(situation: Situation) -> pd.DataFrame:
    assert situation.nominal
    frames = situation.nominal.frames
    return frames.assign(lasting_s=frames["samples"] * situation.timing.period_s)


def _frames_of_load(situation: Situation) -> pd.DataFrame:
    """A prescribed load in the form of a duty's frames. Its SOC starts at 0."""
    dt_s = situation.timing.dt_s
    starts, counts = _intervals(len(situation.current_a), dt_s)
    columns = {
        "time_s": starts * dt_s,
        "slept_s": 0.0,
        "lasting_s": counts * dt_s,
        "soc": -drawn_soc(situation)[starts],
        "mean_a": np.add.reduceat(situation.current_a, starts) / counts,
    }
    return pd.DataFrame(columns)


def _intervals(steps: int, dt_s: float) -> tuple[np.ndarray, np.ndarray]:
    """The first step of each interval, and the number of steps in it."""
    starts = np.arange(0, steps, max(round(_INTERVAL_S / dt_s), 1))
    return starts, np.diff(np.r_[starts, steps])


def _extent(values: np.ndarray, is_running: np.ndarray) -> MinMax:
    """The least and the greatest value while each scenario runs, as columns."""
    running = np.where(is_running, values, np.nan)
    return np.nanmin(running, axis=1, keepdims=True), np.nanmax(running, axis=1, keepdims=True)


def _stretched(values: np.ndarray, is_running: np.ndarray, reached: MinMax) -> np.ndarray:
    """The values for each scenario, moved and scaled so that they span what it reached."""
    least, most = _extent(values, is_running)
    low, high = (end[:, None] for end in reached)
    return low + (high - low) * (values - least) / np.where(most > least, most - least, 1.0)
