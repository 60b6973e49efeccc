"""A piecewise-constant load in C-rate: every profile has this form until it is sampled for a cell."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from socmc.errors import InputError

HOUR_S = 3600.0
MAX_PIECES = 20_000_000
"""A load may have this many pieces, and this many time steps once it is sampled."""
SOC_TOLERANCE = 1e-12


@dataclass(frozen=True)
class PiecewiseLoad:
    """Hold `c_rate[k]` for `length_s[k]`, in order. Discharge is positive."""

    length_s: np.ndarray
    c_rate: np.ndarray

    @classmethod
    def of(cls, *pairs: tuple[float, float]) -> "PiecewiseLoad":
        """Build from (seconds, C-rate) pairs."""
        table = np.array(pairs, dtype=np.float64)
        return cls(table[:, 0], table[:, 1])

    @classmethod
    def join(cls, parts: Sequence["PiecewiseLoad"]) -> "PiecewiseLoad":
        return cls(np.concatenate([part.length_s for part in parts]), np.concatenate([part.c_rate for part in parts]))

    @property
    def total_s(self) -> float:
        return float(self.length_s.sum())

    def edges_s(self) -> np.ndarray:
        """Return the time at which each piece starts, and the time at which the last one ends."""
        return np.append(0.0, np.cumsum(self.length_s))

    def drawn_soc(self) -> np.ndarray:
        """Return the SOC that has been taken out at each of `edges_s`."""
        return np.append(0.0, np.cumsum(self.length_s * self.c_rate)) / HOUR_S

    def time_to_draw(self, soc: float) -> float:
        """Return the time at which the repeated load has first taken out `soc`, or infinity if it never does.

        A negative `soc` is put in.
        """
        goal = abs(soc)
        if goal <= SOC_TOLERANCE:
            return 0.0
        progress = math.copysign(1.0, soc) * self.drawn_soc()
        beyond = goal - SOC_TOLERANCE - progress.max()
        if beyond > 0 and progress[-1] <= SOC_TOLERANCE:
            return math.inf
        cycles = math.ceil(beyond / progress[-1]) if beyond > 0 else 0
        goal = min(goal - cycles * progress[-1], progress.max())
        end = max(1, int(np.argmax(progress >= goal - SOC_TOLERANCE)))
        within_s = np.interp(goal, progress[end - 1 : end + 1], self.edges_s()[end - 1 : end + 1])
        return cycles * self.total_s + float(within_s)

    def with_duration(self, duration_s: float) -> "PiecewiseLoad":
        """Repeat the load, or cut it, so that it takes `duration_s`."""
        if duration_s == 0:
            return PiecewiseLoad.of((0.0, 0.0))
        if self.c_rate.size == 1:
            return PiecewiseLoad.of((duration_s, self.c_rate[0]))
        if duration_s / self.total_s * self.c_rate.size > MAX_PIECES:
            raise InputError(
                f"profile: {duration_s:g} s of this load holds more than {MAX_PIECES:,} changes of current. "
                "Shorten it with profile.duration_s."
            )
        cycles = math.ceil(duration_s / self.total_s)
        tiled = PiecewiseLoad(np.tile(self.length_s, cycles), np.tile(self.c_rate, cycles))
        lengths = np.diff(np.minimum(tiled.edges_s(), duration_s))
        return PiecewiseLoad(lengths[lengths > 0], tiled.c_rate[lengths > 0])

    def sample(self, dt_s: float) -> np.ndarray:
        """Return the mean C-rate in each step of `dt_s`. The load is zero after its end, so charge is conserved."""
        time_steps = self.total_s / dt_s
        if time_steps > MAX_PIECES:
            raise InputError(
                f"profile: {self.total_s:g} s at dt_s={dt_s:g} is {time_steps:.3g} steps, above the limit "
                f"of {MAX_PIECES:,}. Shorten profile.duration_s or raise dt_s."
            )
        # This is a share of a time step. Rounding in the edges must neither add a sample nor change a held value.
        slack = 1e-6
        grid = np.arange(max(1, math.ceil(time_steps - slack)) + 1, dtype=np.float64)
        edges = self.edges_s() / dt_s
        mean = np.diff(np.interp(grid, edges, self.drawn_soc())) * (HOUR_S / dt_s)
        # A time step that lies within one piece gets exactly that piece's value.
        first = np.searchsorted(edges, grid[:-1] + slack, side="right") - 1
        last = np.searchsorted(edges, grid[1:] - slack, side="right") - 1
        held = (first == last) & (first < self.c_rate.size)
        mean[held] = self.c_rate[first[held]]
        return mean
