"""Reading a measured log."""

import warnings
from pathlib import Path

import numpy as np

from socmc.errors import InputError, SocmcWarning
from socmc.logs.charge import count, find_gaps, integrate
from socmc.logs.formats import open_table
from socmc.logs.log import Log
from socmc.logs.records import Records, read_records
from socmc.logs.sign import discharge_positive
from socmc.logs.source import LogSource, as_source


def read_log(source: LogSource | str | Path) -> Log:
    """Read a log from text, Excel, Parquet or MATLAB. Raise InputError where the file is ambiguous or broken."""
    source = as_source("source", source)
    records = read_records(open_table(source), source)
    values, understood = records.values, dict(records.understood)
    time_s = values["time"]
    if time_s[-1] == time_s[0]:
        raise InputError(f"{records.where}: time in {records.columns['time']} stands still. Check log.time_column.")
    current_a, understood["Sign"] = discharge_positive(records, source.sign)

    gaps = find_gaps(time_s, source.gap_s)
    moved = integrate(time_s, current_a)
    counted = None
    if counters := [role for role in ("counter", "charged", "discharged") if role in values]:
        counted = count(records, current_a, gaps)
        if counted is None:
            for role in counters:
                understood[role.capitalize()] += ": disagrees with the current, ignored"
            _warn(
                f"{records.where}: the counter {records.columns[counters[0]]} is ignored: it disagrees with the "
                "current. Check log.time_unit, log.current_unit and log.counter_unit, or set log.counter_column=none."
            )
    if counted is not None:
        moved = np.where(gaps, counted, moved)
    elif (guessed := np.abs(moved[gaps]).sum()) > 0.01 * np.abs(moved).sum():
        _warn(
            f"{records.where}: {guessed:.3g} Ah is assumed to flow in gaps (the first follows row "
            f"{records.rows[gaps.argmax()]}). Set log.counter_column, or cut with log.start_s or log.end_s."
        )

    kept = _select(records, source)

    def running(increments: np.ndarray) -> np.ndarray:
        total = np.r_[0.0, np.cumsum(increments)][kept]
        return total - total[0]

    return Log(
        time_s=time_s[kept],
        voltage_v=values["voltage"][kept],
        current_a=current_a[kept],
        discharged_ah=running(moved),
        counter_ah=None if counted is None else running(counted),
        temperature_c=values["temperature"][kept] if "temperature" in values else None,
        step=values["step"][kept].astype(np.int64) if "step" in values else None,
        gaps=np.flatnonzero(gaps[kept[:-1]] | (np.diff(kept) > 1)),
        understood={"File": str(source.path), **understood},
        rows=records.rows[kept],
    )


def _warn(message: str) -> None:
    warnings.warn(message, SocmcWarning, stacklevel=3)


def _select(records: Records, source: LogSource) -> np.ndarray:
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
