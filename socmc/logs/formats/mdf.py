"""Vehicle logs in ASAM MDF files, read with asammdf.

Each signal has its own time stamps. Those of the current become the rows of the log.
"""

from __future__ import annotations

from functools import partial
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pyarrow as pa

from socmc.errors import InputError
from socmc.logs.formats.base import FileTables, LoadedColumns, LogFile, RawTable, check_row_count
from socmc.logs.formats.optional_libraries import OptionalLibrary
from socmc.logs.source import LogSource

if TYPE_CHECKING:
    from asammdf import Signal

_ASAMMDF = OptionalLibrary("asammdf", "an ASAM MDF file", "export the pack's voltage and current as CSV")
_TIME = 0
"""The index of the time column. It is made from time stamps, so no channel of the file holds it."""
_HELD_PERIODS = 10
"""A signal that is silent for this many of its periods has dropped out, and its last value is no longer used."""


class _MdfChannel(NamedTuple):
    group: int
    place: int
    """Its index in that group."""


def recognises(file: LogFile) -> bool:
    return file.head.startswith((b"MDF     ", b"UnFinMF "))


def open_tables(file: LogFile, source: LogSource) -> FileTables:
    path = file.path
    asammdf = _ASAMMDF.imported(path)
    headers = ["Time [s]"]
    channels: dict[int, _MdfChannel] = {}
    with _ASAMMDF.reading(path), path.open("rb") as stream, asammdf.MDF(stream) as mdf:
        for number, group in enumerate(mdf.groups):
            for place, channel in enumerate(group.channels):
                if place != mdf.masters_db.get(number) and group.channel_group.cycles_nr:
                    unit = mdf.get_channel_unit(group=number, index=place)
                    channels[len(headers)] = _MdfChannel(number, place)
                    headers.append(f"{channel.name} [{unit}]" if unit else channel.name)
    if all(header.startswith(("CAN_", "LIN_")) for header in headers[1:]):
        raise InputError(f"{path}: this MDF file has no signals, only bus frames if any. Decode it with its DBC file.")
    return FileTables.single(RawTable(str(path), "ASAM MDF", headers, partial(_load, asammdf, path, channels)))


def _load(asammdf: ModuleType, path: Path, channels: dict[int, _MdfChannel], indices: list[int]) -> LoadedColumns:
    """`channels` gives the channel of each column but the time, by the column's index."""
    wanted = {index: channels[index] for index in indices if index != _TIME}
    with _ASAMMDF.reading(path), path.open("rb") as stream, asammdf.MDF(stream) as mdf:
        signals = {index: mdf.get(group=channel.group, index=channel.place) for index, channel in wanted.items()}
    # The first two signals are the voltage and the current. The log lasts while both of them are recorded.
    required = list(signals.values())[:2]
    time_s = required[-1].timestamps
    for signal in required:
        first_s, last_s = signal.timestamps.min(initial=np.inf), signal.timestamps.max(initial=0)
        time_s = time_s[(time_s >= first_s) & (time_s <= last_s)]
    check_row_count(len(time_s), str(path))
    columns = [pa.array(time_s) if index == _TIME else _values_at(time_s, signals[index]) for index in indices]
    return np.arange(len(time_s)) + 1, columns


def _values_at(time_s: np.ndarray, signal: Signal) -> pa.Array:
    """A measurement is interpolated between its samples. A state or a count holds its last value."""
    stamps_s, samples = signal.timestamps, signal.samples
    if len(stamps_s) < 2 or samples.ndim != 1 or samples.dtype.names:
        return pa.nulls(len(time_s), pa.float64())
    last = np.clip(np.searchsorted(stamps_s, time_s, side="right") - 1, 0, None)
    if samples.dtype.kind not in "fiub":
        return pa.array(np.char.decode(samples[last].astype(bytes), "utf-8", "replace"))
    values = np.interp(time_s, stamps_s, samples) if samples.dtype.kind == "f" else samples[last].astype(float)
    has_dropped_out = time_s - stamps_s[last] > _HELD_PERIODS * np.median(np.diff(stamps_s))
    return pa.array(values, mask=has_dropped_out)
