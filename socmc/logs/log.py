"""A measured log in socmc's units and sign."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from socmc.support.caveat import Caveat

DEAD_SENSOR = "Dead sensor"
"""The topic of `Log.understood` that reports a dead temperature sensor."""
ASSUMED_CHARGE = "Assumed charge"
"""The topic that says how much charge the counter lacks, and the current had to give."""


@dataclass(frozen=True, eq=False)
class Log:
    """Each array has one value for each data row. Discharge current is positive."""

    time_s: np.ndarray
    """The file's own time, which may repeat but never decreases. Dates are counted from the file's first row."""
    voltage_v: np.ndarray
    current_a: np.ndarray
    discharged_ah: np.ndarray
    """The net discharge since the first row. It is the integral of the current, with the counter used across gaps."""
    counter_ah: np.ndarray | None
    """The net discharge since the first row by the cycler's counter, with any restarts of the counter undone."""
    temperature_c: np.ndarray | None
    step: np.ndarray | None
    gaps: np.ndarray
    """The indices of the rows that are followed by a gap."""
    understood: dict[str, str]
    """How the file was read, by topic."""
    rows: np.ndarray | None = None
    """The number that each row has in the file."""
    edges: np.ndarray | None = None
    """The share of the interval after each row for which that row's current lasts. It is NaN if the current ramps."""
    caveats: tuple[Caveat, ...] = ()
    """The reasons why the log's charge may be wrong."""
    cells_v: np.ndarray | None = None
    """The voltages of a pack's cells, indexed [row, cell]. `voltage_v` is then their mean."""
    soc: np.ndarray | None = None
    """The SOC that the BMS reported, as a fraction, if `log.soc_column` names it."""

    @property
    def doubts(self) -> tuple[str, ...]:
        """The texts of `caveats`."""
        return tuple(caveat.text for caveat in self.caveats)

    @property
    def net_ah(self) -> np.ndarray:
        """The net discharge since the first row: by the cycler's counter if there is one, or else by the current."""
        return self.discharged_ah if self.counter_ah is None else self.counter_ah

    def summary(self) -> dict[str, str]:
        """Return how the file was read and what it holds, by topic."""
        moved_ah = np.diff(self.net_ah)
        known_c = np.empty(0) if self.temperature_c is None else self.temperature_c[np.isfinite(self.temperature_c)]
        degrees = f", {known_c.min():.3g} to {known_c.max():.3g} °C" if known_c.size else ""
        duration = self.time_s[-1] - self.time_s[0]
        understood = dict(self.understood)
        basis = "by the current" if self.counter_ah is None else "by the counter"
        if assumed := understood.pop(ASSUMED_CHARGE, None):
            basis = f"of which {assumed} is assumed from the current, and the rest is by the counter"
        return {
            **understood,
            "Rows": f"{self.time_s.size:,} ({np.count_nonzero(np.diff(self.time_s) == 0):,} repeat a timestamp)",
            "Duration": f"{duration:.1f} s ({duration / 3600:.2f} h), {self.time_s[0]:.1f} to {self.time_s[-1]:.1f} s",
            "Range": f"{self.voltage_v.min():.4g} to {self.voltage_v.max():.4g} V, "
            f"up to {np.abs(self.current_a).max():.4g} A{degrees}",
            "Charge": f"{abs(moved_ah[moved_ah < 0].sum()):.4g} Ah in, {moved_ah[moved_ah > 0].sum():.4g} Ah out, "
            f"{basis}",
            "Gaps": self._describe_gaps(moved_ah[self.gaps]) if self.gaps.size else "none",
        }

    def _describe_gaps(self, moved_ah: np.ndarray) -> str:
        lengths_s = self.time_s[self.gaps + 1] - self.time_s[self.gaps]
        if self.counter_ah is not None:
            basis = "by the counter"
        else:
            basis = "assumed from the current on both sides" if moved_ah.any() else "assumed"
        return (
            f"{self.gaps.size}, the longest {lengths_s.max():.6g} s at {self.time_s[self.gaps[lengths_s.argmax()]]:.1f}"
            f" s; {np.abs(moved_ah).sum():.4g} Ah moved in them, {basis}"
        )

    def to_bdf(self) -> pd.DataFrame:
        """Return the log in Battery Data Format, in which time starts at 0 and charge current is positive."""
        columns = {
            "Test Time / s": self.time_s - self.time_s[0],
            "Voltage / V": self.voltage_v,
            "Current / A": 0.0 - self.current_a,
        }
        if self.temperature_c is not None:
            columns["Temperature T1 / degC"] = self.temperature_c
        if self.counter_ah is not None or "Hold" in self.understood:  # The counter then shows that the current held.
            columns["Net Capacity / Ah"] = 0.0 - self.net_ah
        if self.soc is not None:
            columns["State of Charge / %"] = 100 * self.soc
        if self.step is not None:
            columns["Step ID"] = self.step
        if "Step time" in self.understood:
            columns["Step Time / s"] = self._step_time_s()
        if self.cells_v is not None:
            for number, voltage_v in enumerate(self.cells_v.T, start=1):
                columns[f"Cell Voltage {number} / V"] = voltage_v
        return pd.DataFrame(columns)

    def _step_time_s(self) -> np.ndarray:
        """Return the time since the step last changed or, in a log without steps, since the last edge.

        With this column, the written file is read back with the same edges.
        """
        assert self.edges is not None
        edges = self.edges[:-1]
        begins = np.isfinite(edges) if self.step is None else np.diff(self.step) != 0
        start_s = np.where(begins, self.time_s[:-1] + np.nan_to_num(edges) * np.diff(self.time_s), -np.inf)
        return self.time_s - np.maximum.accumulate(np.r_[self.time_s[0], start_s])
