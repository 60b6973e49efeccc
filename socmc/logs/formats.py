"""Telling a log's file format from its content."""

import zipfile
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import parquet

from socmc.errors import InputError
from socmc.logs.compressed import is_compressed, unpack
from socmc.logs.delimited import open_delimited
from socmc.logs.hdf5 import open_hdf5
from socmc.logs.matlab import is_version_4, open_matlab
from socmc.logs.mdf import open_mdf
from socmc.logs.neware import open_neware
from socmc.logs.source import LogSource
from socmc.logs.table import Parts, Table, check_rows
from socmc.logs.workbook import open_workbook
from socmc.support.text_files import read_bytes

MAX_BYTES = 4_000_000_000
_HDF5, _ZIP, _OLD_EXCEL = b"\x89HDF\r\n\x1a\n", b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_ARBIN = "an Access database, as Arbin's .res is. In Arbin's MITS Pro or Data Watcher, export it as CSV or Excel"
_NOT_READ = {
    b"BIO-LOGIC MODULAR FILE": "BioLogic's binary .mpr. In EC-Lab or BT-Lab, use Export as Text to get an .mpt",
    b"\x00\x01\x00\x00Standard Jet DB": _ARBIN,
    b"\x00\x01\x00\x00Standard ACE DB": _ARBIN,
    b"SQLite format 3": "an SQLite database. Export its table of records as CSV",
    b"TDSm": "a LabVIEW TDMS file. Export it as CSV",
    b"7z\xbc\xaf": "a 7-Zip archive. Unpack it",
    b"Rar!": "a RAR archive. Unpack it",
    b"\x28\xb5\x2f\xfd": "compressed with Zstandard. Unpack it",
}
"""By their first bytes."""


def open_parts(path: Path, source: LogSource) -> Parts:
    """The tables in one file."""
    head = read_bytes(path, 1024)
    if (size := path.stat().st_size) > MAX_BYTES:
        raise InputError(f"{path}: {size / 1e9:.1f} GB exceeds the limit of {MAX_BYTES / 1e9:g} GB. Split the log.")
    parts = _open(path, head, source)
    for key, kind in (("sheet", "a workbook"), ("struct", "a MATLAB or HDF5 file")):
        if getattr(source, key) is not None and parts.key != key:
            raise InputError(f"log.{key} is set, but {path} is not {kind}. Remove the key.")
    return parts


def _open(path: Path, head: bytes, source: LogSource) -> Parts:
    for mark, advice in _NOT_READ.items():
        if head.startswith(mark):
            raise InputError(f"{path}: this is {advice}, and read that.")
    members = _members(path) if head.startswith(_ZIP) else []
    if head.startswith(b"NEWARE") and b"\0" in head[:32] or any(name.endswith(".ndc") for name in members):
        return Parts.of(open_neware(path, ".ndax" if members else ".nda"))
    if head.startswith((b"MDF     ", b"UnFinMF ")):
        return Parts.of(open_mdf(path))
    if _HDF5 in (head[:8], head[512:520]):  # MATLAB's version 7.3 puts 512 bytes of its own first.
        return open_hdf5(path)
    if head.startswith((b"MATLAB 5", b"MATLAB 7")) or is_version_4(head):
        return open_matlab(path)
    if head.startswith(b"PAR1"):
        return Parts.of(_open_parquet(path))
    is_archive = members and not {"[Content_Types].xml", "mimetype"} & set(members)
    if is_archive or is_compressed(head):
        return Parts.of(open_delimited(unpack(path, head, MAX_BYTES), str(path), source))
    if head.startswith((_ZIP, _OLD_EXCEL)):
        return open_workbook(path, source)
    return Parts.of(open_delimited(read_bytes(path), str(path), source))


def _members(path: Path) -> list[str]:
    try:
        with zipfile.ZipFile(path) as archive:
            return archive.namelist()
    except zipfile.BadZipFile:
        return []


def _open_parquet(path: Path) -> Table:
    def unreadable(error: Exception) -> InputError:
        return InputError(f"{path}: not a readable Parquet file ({error}). Export it again.")

    def load(indices: list[int]) -> tuple[np.ndarray, list[pa.Array]]:
        try:
            table = parquet.read_table(path, columns=list({names[index] for index in indices}))
        except (pa.ArrowException, OSError) as error:
            raise unreadable(error) from None
        return np.arange(table.num_rows) + 1, [table[names[index]].combine_chunks() for index in indices]

    try:
        names = parquet.read_schema(path).names
        check_rows(parquet.read_metadata(path).num_rows, str(path))
    except (pa.ArrowException, OSError) as error:
        raise unreadable(error) from None
    return Table(str(path), "Parquet", names, load)
