"""Vehicles' MDF files, through asammdf. Each signal has its own clock, and the current's becomes the log's."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from socmc.errors import InputError
from socmc.logs.extra import library, reading
from socmc.logs.table import Table, check_rows

_KIND, _EXPORT = "an ASAM MDF file", "export the pack's voltage and current as CSV"
_HELD_PERIODS = 10
"""A signal that is silent for so many of its periods has dropped out, and is not carried on."""


def open_mdf(path: Path) -> Table:
    asammdf = library("asammdf", path, _KIND, _EXPORT)
    places, headers = [(0, 0)], ["Time [s]"]
    with reading(path, _KIND, _EXPORT), path.open("rb") as file, asammdf.MDF(file) as mdf:
        for number, group in enumerate(mdf.groups):
            for index, channel in enumerate(group.channels):
                if index != mdf.masters_db.get(number) and group.channel_group.cycles_nr:
                    unit = mdf.get_channel_unit(group=number, index=index)
                    places.append((number, index))
                    headers.append(f"{channel.name} [{unit}]" if unit else channel.name)
    if all(header.startswith(("CAN_", "LIN_")) for header in headers[1:]):
        raise InputError(f"{path}: this MDF file has no signals, only bus frames if any. Decode it with its DBC file.")
    return Table(str(path), "ASAM MDF", headers, partial(_load, asammdf, path, places))


def _load(
    asammdf: Any, path: Path, places: list[tuple[int, int]], indices: list[int]
) -> tuple[np.ndarray, list[pa.Array]]:
    with reading(path, _KIND, _EXPORT), path.open("rb") as file, asammdf.MDF(file) as mdf:
        signals = {index: mdf.get(group=places[index][0], index=places[index][1]) for index in indices if index}
    # The time comes first, then the voltage and the current, which must both have begun and not yet ended.
    needed = list(signals.values())[:2]
    time_s = needed[-1].timestamps
    for signal in needed:
        time_s = time_s[
            (time_s >= signal.timestamps.min(initial=np.inf)) & (time_s <= signal.timestamps.max(initial=0))
        ]
    check_rows(len(time_s), str(path))
    columns = [_at(time_s, signals[index]) if index else pa.array(time_s) for index in indices]
    return np.arange(len(time_s)) + 1, columns


def _at(time_s: np.ndarray, signal: Any) -> pa.Array:
    """Measurements are interpolated; states and counts hold their last value."""
    clock, samples = signal.timestamps, signal.samples
    if len(clock) < 2 or samples.ndim != 1 or samples.dtype.names:
        return pa.nulls(len(time_s), pa.float64())
    last = np.clip(np.searchsorted(clock, time_s, side="right") - 1, 0, None)
    if samples.dtype.kind not in "fiub":
        return pa.array(np.char.decode(samples[last].astype(bytes), "utf-8", "replace"))
    values = np.interp(time_s, clock, samples) if samples.dtype.kind == "f" else samples[last].astype(float)
    return pa.array(values, mask=time_s - clock[last] > _HELD_PERIODS * np.median(np.diff(clock)))
