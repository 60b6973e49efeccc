"""The list of file formats, and the choice of the one that a file is in.

To add a format, write a module in this folder with the two functions of `base.FileFormat`, and list it in `FORMATS`.
"""

import zipfile
from pathlib import Path

from socmc.errors import InputError
from socmc.logs.formats import base, compressed, delimited, hdf5, matlab, mdf, neware, parquet, workbook
from socmc.logs.formats.base import ZIP_SIGNATURE, FileFormat, FileTables, LogFile
from socmc.logs.source import LogSource
from socmc.support.text_files import read_bytes

FORMATS: tuple[FileFormat, ...] = (neware, mdf, hdf5, matlab, parquet, compressed, workbook, delimited)
"""The first format that recognises a file opens it, so a special case must come before the general one.

Neware's .ndax is also a zip archive, and an HDF5 file from MATLAB starts like its other files. `delimited` takes any
file, so it stays last.
"""

_ARBIN = "an Access database, as Arbin's .res is. In Arbin's MITS Pro or Data Watcher, export it as CSV or Excel"
_UNSUPPORTED = {
    b"BIO-LOGIC MODULAR FILE": "BioLogic's binary .mpr. In EC-Lab or BT-Lab, use Export as Text to get an .mpt",
    b"\x00\x01\x00\x00Standard Jet DB": _ARBIN,
    b"\x00\x01\x00\x00Standard ACE DB": _ARBIN,
    b"SQLite format 3": "an SQLite database. Export its table of records as CSV",
    b"TDSm": "a LabVIEW TDMS file. Export it as CSV",
    b"7z\xbc\xaf": "a 7-Zip archive. Unpack it",
    b"Rar!": "a RAR archive. Unpack it",
    b"\x28\xb5\x2f\xfd": "compressed with Zstandard. Unpack it",
}
"""The first bytes of formats that socmc knows but cannot read, each with advice for the user."""


def open_file(path: Path, source: LogSource) -> FileTables:
    """Return the tables of one file, in whatever format it is."""
    file = _inspect(path)
    file_format = next(each for each in FORMATS if each.recognises(file))
    tables = file_format.open_tables(file, source)
    for key, kind in (("sheet", "a workbook"), ("struct", "a MATLAB or HDF5 file")):
        if getattr(source, key) is not None and tables.key != key:
            raise InputError(f"log.{key} is set, but {path} is not {kind}. Remove the key.")
    return tables


def _inspect(path: Path) -> LogFile:
    """Read the start of a file. Refuse it if it is too large, or in a format that socmc cannot read."""
    head = read_bytes(path, 1024)
    size = path.stat().st_size
    if size > base.MAX_BYTES:
        limit_gb = base.MAX_BYTES / 1e9
        raise InputError(f"{path}: {size / 1e9:.1f} GB exceeds the limit of {limit_gb:g} GB. Split the log.")
    for signature, advice in _UNSUPPORTED.items():
        if head.startswith(signature):
            raise InputError(f"{path}: this is {advice}, and read that.")
    return LogFile(path, head, _zip_members(path) if head.startswith(ZIP_SIGNATURE) else [])


def _zip_members(path: Path) -> list[str]:
    try:
        with zipfile.ZipFile(path) as archive:
            return archive.namelist()
    except zipfile.BadZipFile:
        return []
