"""The rows that `log.step`, `log.start_s` and `log.end_s` choose."""

import numpy as np

from socmc.errors import InputError
from socmc.logs.records import Records
from socmc.logs.source import LogSource


def chosen_rows(records: Records, source: LogSource) -> np.ndarray:
    """Return the indices of the rows in the chosen steps and window."""
    time_s = records.values["time"]
    keep = np.ones(time_s.size, bool)
    if source.step is not None:
        if "step" not in records.values:
            raise InputError(f"log.step: {records.where} has no step column. Name one with log.step_column.")
        steps = records.values["step"]
        keep = np.isin(steps, source.step)
        if not np.isin(source.step, steps).all() or keep.sum() < 2:
            present = ", ".join(f"{step:g}" for step in np.unique(steps)[:50])
            raise InputError(f"log.step: choose steps with two rows or more. {records.where} has steps {present}.")
    first, last = time_s[keep][[0, -1]]
    if source.start_s is not None:
        keep &= time_s >= source.start_s
    if source.end_s is not None:
        keep &= time_s <= source.end_s
    if keep.sum() < 2:
        raise InputError(
            f"log.start_s and log.end_s leave fewer than two rows of {records.where}. "
            f"Choose a window on its own clock, which runs from {first:.10g} to {last:.10g} s."
        )
    return np.flatnonzero(keep)
