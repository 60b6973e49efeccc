"""A measured log in socmc's units and sign."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from socmc.support.caveat import Caveat

DEAD_SENSOR = "Dead sensor"
"""The topic of `Log.understood` that tells of a dead temperature sensor."""


@dataclass(frozen=True, eq=False)
class Log:
    """One value per data row. Discharge current is positive; time never decreases but may repeat."""

    time_s: np.ndarray  # The file's own clock; a date-time clock counts from the file's first row.
    voltage_v: np.ndarray
    current_a: np.ndarray
    discharged_ah: np.ndarray  # Net, from 0: the integral of the current, and the counter across gaps.
    counter_ah: np.ndarray | None  # The cycler's counter as net discharge from 0, with its resets undone.
    temperature_c: np.ndarray | None
    step: np.ndarray | None
    gaps: np.ndarray  # Indices of the rows that a gap follows.
    understood: dict[str, str]  # How the file was read, by topic.
    rows: np.ndarray | None = None  # Each row's number in the file.
    edges: np.ndarray | None = None  # The share of the interval after each row that its current lasts; NaN for a ramp.
    caveats: tuple[Caveat, ...] = ()  # Why its charge may be wrong.
    cells_v: np.ndarray | None = None  # [row, cell] of a pack, whose `voltage_v` is their mean.

    @property
    def doubts(self) -> tuple[str, ...]:
        """The texts of `caveats`."""
        return tuple(caveat.text for caveat in self.caveats)

    @property
    def net_ah(self) -> np.ndarray:
        """Net discharge from 0: by the cycler's counter if it has one, else by the current."""
        return self.discharged_ah if self.counter_ah is None else self.counter_ah

    def summary(self) -> dict[str, str]:
        """Return how the file was read and what it holds, by topic."""
        moved = np.diff(self.net_ah)
        gaps = "none"
        if self.gaps.size:
            lengths = self.time_s[self.gaps + 1] - self.time_s[self.gaps]
            assumed = "assumed from the current on both sides" if moved[self.gaps].any() else "assumed"
            basis = assumed if self.counter_ah is None else "by the counter"
            gaps = (
                f"{self.gaps.size}, the longest {lengths.max():.6g} s at {self.time_s[self.gaps[lengths.argmax()]]:.1f}"
                f" s; {np.abs(moved[self.gaps]).sum():.4g} Ah moved in them, {basis}"
            )
        known_c = np.empty(0) if self.temperature_c is None else self.temperature_c[np.isfinite(self.temperature_c)]
        degrees = f", {known_c.min():.3g} to {known_c.max():.3g} °C" if known_c.size else ""
        duration = self.time_s[-1] - self.time_s[0]
        return {
            **self.understood,
            "Rows": f"{self.time_s.size:,} ({np.count_nonzero(np.diff(self.time_s) == 0):,} repeat a timestamp)",
            "Duration": f"{duration:.1f} s ({duration / 3600:.2f} h), {self.time_s[0]:.1f} to {self.time_s[-1]:.1f} s",
            "Range": f"{self.voltage_v.min():.4g} to {self.voltage_v.max():.4g} V, "
            f"up to {np.abs(self.current_a).max():.4g} A{degrees}",
            "Charge": f"{abs(moved[moved < 0].sum()):.4g} Ah in, {moved[moved > 0].sum():.4g} Ah out, "
            f"by the {'current' if self.counter_ah is None else 'counter'}",
            "Gaps": gaps,
        }

    def to_bdf(self) -> pd.DataFrame:
        """Return the log in Battery Data Format: time from 0, charge positive."""
        columns = {
            "Test Time / s": self.time_s - self.time_s[0],
            "Voltage / V": self.voltage_v,
            "Current / A": 0.0 - self.current_a,
        }
        if self.temperature_c is not None:
            columns["Temperature T1 / degC"] = self.temperature_c
        if self.counter_ah is not None:
            columns["Net Capacity / Ah"] = 0.0 - self.counter_ah
        if self.step is not None:
            columns["Step ID"] = self.step
        if "Step time" in self.understood:
            columns["Step Time / s"] = self._step_time_s()
        for number, voltage_v in enumerate(() if self.cells_v is None else self.cells_v.T, start=1):
            columns[f"Cell Voltage {number} / V"] = voltage_v
        return pd.DataFrame(columns)

    def _step_time_s(self) -> np.ndarray:
        """Since the last change of step or, without steps, the last edge. So the file is read back as it was."""
        assert self.edges is not None
        edges = self.edges[:-1]
        begins = np.isfinite(edges) if self.step is None else np.diff(self.step) != 0
        start_s = np.where(begins, self.time_s[:-1] + np.nan_to_num(edges) * np.diff(self.time_s), -np.inf)
        return self.time_s - np.maximum.accumulate(np.r_[self.time_s[0], start_s])
