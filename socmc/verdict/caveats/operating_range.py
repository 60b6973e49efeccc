"""How far each scenario takes the true cell."""

from statistics import NormalDist

import numpy as np
import pandas as pd

from socmc.array_types import MinMax
from socmc.cell.model import Model
from socmc.plant.sequencing.sequenced_plant import OperatingRange
from socmc.profiles.phrases import DAY_S
from socmc.study.plan import Situation


def range_in_results(rows: pd.DataFrame) -> OperatingRange:
    """Under a duty, the results have each scenario's range."""
    return OperatingRange(
        *((rows[f"least_{name}"].to_numpy(), rows[f"most_{name}"].to_numpy()) for name in OperatingRange._fields)
    )


def drawn_soc(situation: Situation) -> np.ndarray:
    """The SOC that the nominal load has taken from the nominal cell, at the start of each step."""
    current_a = situation.current_a
    return (np.cumsum(current_a) - current_a) * situation.timing.dt_s / (3600 * situation.plant.cell.capacity_ah)


class PrescribedLoad:
    """Works out each scenario's range from the nominal load and the draws. Drifts and `disturbance` are left out."""

    def __init__(self, situation: Situation) -> None:
        self._plant = situation.plant
        self._constants = situation.sampling.constants
        self._load_a = situation.current_a
        # The least and the greatest value so far, at each step.
        self._drawn = _running(drawn_soc(situation))
        self._current_a = _running(self._load_a)
        logged = situation.predicted.logged_c if situation.predicted else None
        self._logged_c = None if logged is None else _running(np.resize(np.r_[logged, logged[-1]], len(self._load_a)))

    def _value(self, rows: pd.DataFrame, name: str, default: float) -> np.ndarray:
        return rows[name].to_numpy() if name in rows else np.full(len(rows), self._constants.get(name, default))

    def _depth(self, rows: pd.DataFrame) -> np.ndarray:
        """How many times as fast as the nominal cell's the SOC moves."""
        return self._value(rows, "load_scale", 1) / self._capacity(rows)

    def _capacity(self, rows: pd.DataFrame) -> np.ndarray:
        return self._value(rows, "capacity_scale", 1) * self._value(rows, "soh", 1)

    def durations_s(self, rows: pd.DataFrame) -> np.ndarray:
        """The time until the load or the log ends, or the cell is empty. Only a run shows a cut-off by voltage."""
        if self._plant.recording:
            first = self._plant.recording.first_sample({name: rows[name].to_numpy() for name in rows}, np)
            return (np.full(len(rows), len(self._load_a)) - first) * self._plant.dt_s
        with np.errstate(divide="ignore", invalid="ignore"):
            available = self._value(rows, "initial_soc", 0) / self._depth(rows)
        return np.searchsorted(self._drawn[1], available, side="right") * self._plant.dt_s

    def operating_range(self, rows: pd.DataFrame) -> OperatingRange:
        """`rows` has the factors and `duration_s`."""
        steps = np.rint(rows["duration_s"].to_numpy() / self._plant.dt_s).astype(int)
        last = np.clip(steps, 1, len(self._load_a)) - 1
        start = self._value(rows, "initial_soc", 0)
        scale = self._value(rows, "load_scale", 1)
        capacity_as = 3600 * self._plant.cell.capacity_ah * self._capacity(rows)
        drained = self._value(rows, "parasitic_a", 0) * last * self._plant.dt_s / capacity_as
        apart, weak = self._furthest(rows, "soc_spread"), self._value(rows, "weak_soc_offset", 0)
        lowest, highest = np.clip([start + np.minimum(weak, -apart), start + np.maximum(weak, apart)], 0, 1)
        depth = self._depth(rows) * np.maximum(
            np.exp(self._furthest(rows, "capacity_spread")), 1 / self._value(rows, "weak_capacity_scale", 1)
        )
        low_c, high_c = self._temperature_c(rows, last)
        apart_c = self._furthest(rows, "temperature_spread_c")
        return OperatingRange(
            (lowest - depth * self._drawn[1][last] - drained, highest - depth * self._drawn[0][last]),
            (scale * self._current_a[0][last], scale * self._current_a[1][last]),
            (low_c - apart_c, high_c + apart_c),
        )

    def _furthest(self, rows: pd.DataFrame, spread: str) -> np.ndarray:
        """How far a pack's outermost cell typically lies from the middle."""
        cells = self._plant.pack.series if self._plant.pack else 1
        return NormalDist().inv_cdf(0.5 ** (1 / cells)) * self._value(rows, spread, 0)

    def _temperature_c(self, rows: pd.DataFrame, last: np.ndarray) -> MinMax:
        low = high = self._value(rows, "temperature_c", 0)
        if self._logged_c:
            low, high = self._logged_c[0][last], self._logged_c[1][last]
        progress, step_at = last / max(len(self._load_a) - 1, 1), self._plant.shapes.temperature_step_at
        ramp = self._value(rows, "temperature_ramp_c", 0)
        step = self._value(rows, "temperature_step_c", 0) * (progress >= step_at)
        before_step = ramp * np.minimum(progress, step_at)
        corners = np.array([0 * ramp, before_step, before_step + step, ramp * progress + step])
        phase = 2 * np.pi / DAY_S * last * self._plant.dt_s
        waves = np.sin([np.minimum(phase, np.pi / 2), np.clip(phase, np.pi, 1.5 * np.pi)])
        daily = -self._value(rows, "temperature_daily_c", 0) * waves
        low, high = low + corners.min(axis=0) + daily.min(axis=0), high + corners.max(axis=0) + daily.max(axis=0)
        return low, high + self._heating_c(rows, last)

    def _heating_c(self, rows: pd.DataFrame, last: np.ndarray) -> np.ndarray | float:
        """The self-heating at its peak, from the nominal cell's losses at mid SOC."""
        if "self_heating_c_per_w" not in rows:
            return 0.0
        from scipy.signal import lfilter  # Slow to import.

        def lagged(values: np.ndarray, leak: float) -> np.ndarray:
            return lfilter([0, leak], [1, leak - 1], values)

        ambient_c = float(np.median(self._value(rows, "temperature_c", 0)))
        p = Model(self._plant.cell, self._plant.dt_s, ambient_c).parameters(0.5)
        pairs_w = sum(r_ohm * lagged(self._load_a, leak) ** 2 for r_ohm, leak in zip(p.r_ohm, p.leak))
        heat_w = lagged(
            p.r0_ohm * self._load_a**2 + pairs_w, -np.expm1(-self._plant.dt_s / self._plant.shapes.thermal_time_s)
        )
        peak_w = np.maximum.accumulate(heat_w)[last] * self._value(rows, "load_scale", 1) ** 2
        return rows["self_heating_c_per_w"].to_numpy() * peak_w


def _running(values: np.ndarray) -> MinMax:
    return np.minimum.accumulate(values), np.maximum.accumulate(values)
