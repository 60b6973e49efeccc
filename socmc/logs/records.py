"""The data rows of a log as checked numbers. `parsing` makes them, and `signals` works out what they mean.

An interval is the time between one row and the next, so there is one interval fewer than there are rows.
"""

from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from socmc.array_types import Columns
from socmc.errors import InputError
from socmc.logs.columns.roles import COUNTERS, Column
from socmc.logs.source import LogSource
from socmc.support.caveat import Caveat


@dataclass(frozen=True)
class Records:
    """The values are in socmc's units, but the current and the counters still have the file's sign."""

    where: str
    """The file, and the sheet or struct, as messages name them."""
    rows: np.ndarray
    """The number that each row has in the file."""
    columns: dict[str, Column]
    """The file's column for each role."""
    values: Columns
    """The numbers for each role."""
    flags: pa.Array | None
    """The entries of the column that says whether the cell is charging or discharging."""
    understood: dict[str, str]
    """This becomes `Log.understood`. Each later stage adds what it finds."""
    edges: np.ndarray
    """The share of each interval that lies before a new step began. It is NaN unless a step time shows it."""
    origin_s: float | None
    """This and `day_first_s` are as `ParsedTimes` describes them."""
    day_first_s: float
    time_is_assumed: bool
    """Whether the time is taken as seconds only because nothing states its unit."""
    holds: bool | None
    """Whether each value holds until the next row. It is None if neither the user nor the format says so."""
    without_voltage: np.ndarray
    """The indices of the rows that are kept only for their charge. Their voltage is interpolated."""
    caveats: tuple[Caveat, ...] = ()
    later_parts: dict[int, str] = field(default_factory=dict)
    """In a log that is joined from several parts, the `where` of each later part, by the index of its first row."""

    def place(self, index: int) -> str:
        """Name the file and the row, for a message about the row with this index."""
        where = [self.where, *(name for start, name in self.later_parts.items() if start <= index)][-1]
        return f"{where}, row {self.rows[index]}"

    @property
    def step_changes(self) -> np.ndarray | None:
        return step_changes(self.values, self.flags)

    @property
    def counter_roles(self) -> list[str]:
        """The roles of the log's counters: none, the single counter, or the pair."""
        return [role for role in COUNTERS if role in self.values]


def step_changes(values: Columns, flags: pa.Array | None) -> np.ndarray | None:
    """Mark the intervals in which the step changes, or else the flag. Return None if the log has neither."""
    if "step" in values:
        return np.diff(values["step"]) != 0
    if flags is None:
        return None
    return pc.not_equal(flags[1:], flags[:-1]).fill_null(False).to_numpy(zero_copy_only=False)


def chosen_rows(records: Records, source: LogSource) -> np.ndarray:
    """Return the indices of the rows that `log.step`, `log.start_s` and `log.end_s` choose.

    Rows without a voltage are never chosen.
    """
    time_s = records.values["time"]
    keep = np.ones(time_s.size, bool)
    keep[records.without_voltage] = False
    if source.step is not None:
        if "step" not in records.values:
            raise InputError(f"log.step: {records.where} has no step column. Name one with log.step_column.")
        steps = records.values["step"]
        keep &= np.isin(steps, source.step)
        if not np.isin(source.step, steps).all() or keep.sum() < 2:
            present = ", ".join(f"{step:g}" for step in np.unique(steps)[:50])
            raise InputError(f"log.step: choose steps with two rows or more. {records.where} has steps {present}.")
    first_s, last_s = time_s[keep][[0, -1]]
    if source.start_s is not None:
        keep &= time_s >= source.start_s
    if source.end_s is not None:
        keep &= time_s <= source.end_s
    if keep.sum() < 2:
        raise InputError(
            f"log.start_s and log.end_s leave fewer than two rows of {records.where}. "
            f"Choose a window on its own clock, which runs from {first_s:.10g} to {last_s:.10g} s."
        )
    return np.flatnonzero(keep)
