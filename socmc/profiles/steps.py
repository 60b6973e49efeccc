"""A piecewise-constant load in C-rate: the form every profile takes before it meets a cell and a time step."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from socmc.errors import InputError

HOUR_S = 3600.0
MAX_STEPS = 20_000_000
SOC_TOLERANCE = 1e-12


@dataclass(frozen=True)
class Steps:
    """Hold `c_rate[k]` for `length_s[k]`, in order. Discharge is positive."""

    length_s: np.ndarray
    c_rate: np.ndarray

    @classmethod
    def of(cls, *pairs: tuple[float, float]) -> "Steps":
        """Build from (seconds, C-rate) pairs."""
        table = np.array(pairs, dtype=np.float64)
        return cls(table[:, 0], table[:, 1])

    @classmethod
    def join(cls, parts: Iterable["Steps"]) -> "Steps":
        lengths, rates = zip(*((part.length_s, part.c_rate) for part in parts))
        return cls(np.concatenate(lengths), np.concatenate(rates))

    @property
    def total_s(self) -> float:
        return float(self.length_s.sum())

    def edges_s(self) -> np.ndarray:
        """The time at which each step starts, and the end."""
        return np.append(0.0, np.cumsum(self.length_s))

    def drawn(self) -> np.ndarray:
        """The SOC taken out by each of `edges_s`."""
        return np.append(0.0, np.cumsum(self.length_s * self.c_rate)) / HOUR_S

    def time_to_draw(self, soc: float) -> float:
        """When the load, repeated for ever, has first taken out `soc` (put it in, if negative); infinity if never."""
        goal = abs(soc)
        if goal <= SOC_TOLERANCE:
            return 0.0
        progress = math.copysign(1.0, soc) * self.drawn()
        beyond = goal - SOC_TOLERANCE - progress.max()
        if beyond > 0 and progress[-1] <= SOC_TOLERANCE:
            return math.inf
        cycles = math.ceil(beyond / progress[-1]) if beyond > 0 else 0
        goal = min(goal - cycles * progress[-1], progress.max())
        end = max(1, int(np.argmax(progress >= goal - SOC_TOLERANCE)))
        within_s = np.interp(goal, progress[end - 1 : end + 1], self.edges_s()[end - 1 : end + 1])
        return cycles * self.total_s + float(within_s)

    def lasting(self, duration_s: float) -> "Steps":
        """Repeat or cut to `duration_s`."""
        if duration_s == 0:
            return Steps.of((0.0, 0.0))
        if self.c_rate.size == 1:
            return Steps.of((duration_s, self.c_rate[0]))
        if duration_s / self.total_s * self.c_rate.size > MAX_STEPS:
            raise InputError(
                f"profile: {duration_s:g} s of this load holds more than {MAX_STEPS:,} changes of current. "
                "Shorten it with profile.duration_s."
            )
        cycles = math.ceil(duration_s / self.total_s)
        tiled = Steps(np.tile(self.length_s, cycles), np.tile(self.c_rate, cycles))
        lengths = np.diff(np.minimum(tiled.edges_s(), duration_s))
        return Steps(lengths[lengths > 0], tiled.c_rate[lengths > 0])

    def sample(self, dt_s: float) -> np.ndarray:
        """The mean C-rate in each step of `dt_s`. The load is zero after its end, so charge is conserved."""
        span = self.total_s / dt_s
        if span > MAX_STEPS:
            raise InputError(
                f"profile: {self.total_s:g} s at dt_s={dt_s:g} is {span:.3g} steps, above the limit of "
                f"{MAX_STEPS:,}. Shorten profile.duration_s or raise dt_s."
            )
        slack = 1e-6  # Of a step: rounding in the edges must neither add a sample nor blur a held value.
        grid = np.arange(max(1, math.ceil(span - slack)) + 1, dtype=np.float64)
        edges = self.edges_s() / dt_s
        mean = np.diff(np.interp(grid, edges, self.drawn())) * (HOUR_S / dt_s)
        first = np.searchsorted(edges, grid[:-1] + slack, side="right") - 1
        held = first == np.searchsorted(edges, grid[1:] - slack, side="right") - 1
        held &= first < self.c_rate.size
        mean[held] = self.c_rate[first[held]]
        return mean
