"""Vehicle logs in ASAM MDF files, read with asammdf. Each signal has its own time stamps."""

import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from socmc.errors import InputError
from socmc.logs.formats.base import FileTables, LoadedColumns, LogFile, RawTable, check_row_count
from socmc.logs.formats.optional_libraries import OptionalLibrary
from socmc.logs.formats.own_clocks import TIME, SignalTable, StampedSignal
from socmc.logs.source import LogSource

_ASAMMDF = OptionalLibrary("asammdf", "an ASAM MDF file", "export the pack's voltage and current as CSV")
_UNFINALISED = b"UnFinMF "
"""A logger leaves its file like this. asammdf then completes the file as it reads it, and so needs to write."""
_BUS_FRAMES = ("CAN_DataFrame", "CAN_RemoteFrame", "CAN_ErrorFrame", "CAN_OverloadFrame", "LIN_Frame")
"""The standard gives these names to the channels that hold frames which have not been decoded."""


class _MdfChannel(NamedTuple):
    group: int
    place: int
    """Its index in that group."""


def recognises(file: LogFile) -> bool:
    return file.head.startswith((b"MDF     ", _UNFINALISED))


def open_tables(file: LogFile, source: LogSource) -> FileTables:
    headers = ["Time [s]"]
    channels: dict[int, _MdfChannel] = {}
    with _opened(file) as mdf:
        for number, group in enumerate(mdf.groups):
            for place, channel in enumerate(group.channels):
                if place != mdf.masters_db.get(number) and group.channel_group.cycles_nr:
                    unit = mdf.get_channel_unit(group=number, index=place)
                    channels[len(headers)] = _MdfChannel(number, place)
                    headers.append(f"{channel.name} [{unit}]" if unit else channel.name)
    if all(header.startswith(_BUS_FRAMES) for header in headers[1:]):
        raise InputError(
            f"{file.path}: this MDF file has no signals, only bus frames if any. Decode it with its DBC file."
        )

    def signal_of(index: int) -> StampedSignal:
        with _opened(file) as mdf:
            signal = mdf.get(group=channels[index].group, index=channels[index].place)
        return StampedSignal(signal.timestamps, signal.samples)

    signals = SignalTable(signal_of, source.hold)

    def load(indices: list[int]) -> LoadedColumns:
        time_s, columns = signals.columns(indices)
        check_row_count(len(time_s), str(file.path))
        return np.arange(len(time_s)) + 1, [pa.array(time_s) if index == TIME else columns[index] for index in indices]

    return FileTables.single(RawTable(str(file.path), "ASAM MDF", headers, load, holds=signals.holds))


@contextmanager
def _opened(file: LogFile) -> Iterator[Any]:
    """An unfinalised file is copied first, so that the user's own stays as it is."""
    asammdf = _ASAMMDF.imported(file.path)
    with _ASAMMDF.reading(file.path), tempfile.TemporaryDirectory() as folder:
        is_unfinalised = file.head.startswith(_UNFINALISED)
        path = shutil.copyfile(file.path, Path(folder, "log.mf4")) if is_unfinalised else file.path
        with path.open("r+b" if is_unfinalised else "rb") as stream, asammdf.MDF(stream) as mdf:
            yield mdf
