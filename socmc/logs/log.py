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
    """A measured log, as `read_log` returns it. Discharge current is positive.

    Each array except `gaps` has one value for each data row. The rows are not resampled.
    """

    time_s: np.ndarray
    """The time on the file's own clock, in seconds. It may repeat, but it never decreases. If the file has dates, the
    time counts from the first row."""
    voltage_v: np.ndarray
    """The terminal voltage, in volts."""
    current_a: np.ndarray
    """The current, in amperes. Discharge is positive."""
    discharged_ah: np.ndarray
    """The net discharge since the first row, in ampere-hours. It is the integral of the current. Across gaps it uses
    the cycler's charge counter, if there is one."""
    counter_ah: np.ndarray | None
    """The net discharge since the first row by the cycler's charge counter, in ampere-hours. Restarts of the counter
    are undone. It is None if the log has no counter, or if the counter was ignored."""
    temperature_c: np.ndarray | None
    """The temperature, in °C. It is None if the log has no temperature, or if its sensor was dead."""
    step: np.ndarray | None
    """The cycler's step number. It is None if the log has no such column."""
    gaps: np.ndarray
    """The indices of the rows that are followed by a gap in time."""
    understood: dict[str, str]
    """Texts that say how the file was read, by topic. For example, they name the columns and the units."""
    rows: np.ndarray | None = None
    """The number that each row has in the file. It can be None only in a log that `read_log` did not make."""
    edges: np.ndarray | None = None
    """When the current steps between each row and the next, as a fraction of that interval. It is NaN where the current
    is taken to change linearly. It can be None only in a log that `read_log` did not make."""
    caveats: tuple[Caveat, ...] = ()
    """The caveats of the log: the reasons why its charge may be wrong."""
    cells_v: np.ndarray | None = None
    """The voltages of a pack's cells in volts, indexed as `[row, cell]`. `voltage_v` is then their mean. It is None
    unless `log.cell_columns` is set."""
    soc: np.ndarray | None = None
    """The SOC that the BMS reported, as a fraction. It is None unless `log.soc_column` is set."""

    @property
    def doubts(self) -> tuple[str, ...]:
        """The text of each caveat in `caveats`."""
        return tuple(caveat.text for caveat in self.caveats)

    @property
    def net_ah(self) -> np.ndarray:
        """The net discharge since the first row, in Ah: `counter_ah` if there is one, and else `discharged_ah`."""
        return self.discharged_ah if self.counter_ah is None else self.counter_ah

    def summary(self) -> dict[str, str]:
        """Describe how the file was read and what it holds. `task=convert` prints this summary.

        Returns:
            A text for each topic, such as "Rows", "Duration", "Charge" and "Gaps".
        """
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
        """Convert the log to the Battery Data Format (BDF). In that format, time starts at 0 and charge is positive.

        Returns:
            A table with the columns `Test Time / s`, `Voltage / V` and `Current / A`. It has further columns for
            whatever else the log holds, such as the temperature.
        """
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
