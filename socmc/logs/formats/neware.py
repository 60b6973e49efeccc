"""Logs in Neware's binary .nda and .ndax files, read with fastnda."""

import logging
import shutil
import tempfile
from pathlib import Path

from socmc.logs.formats.base import FileTables, LogFile, table_from_arrays
from socmc.logs.formats.optional_libraries import OptionalLibrary
from socmc.logs.source import LogSource

_ALTERNATIVE = "export its records from Neware's BTSDA as CSV or Excel"


def recognises(file: LogFile) -> bool:
    is_nda = file.head.startswith(b"NEWARE") and b"\0" in file.head[:32]
    is_ndax = any(name.endswith(".ndc") for name in file.zip_members)
    return is_nda or is_ndax


def open_tables(file: LogFile, source: LogSource) -> FileTables:
    path = file.path
    suffix = ".ndax" if file.zip_members else ".nda"
    library = OptionalLibrary("fastnda", f"Neware's binary {suffix}", _ALTERNATIVE)
    fastnda = library.imported(path)
    logging.getLogger("fastnda").setLevel(logging.ERROR)  # Its warnings are about columns that socmc checks itself.
    with library.reading(path), tempfile.TemporaryDirectory() as folder:
        # fastnda takes the format from the file's name, so a file with another suffix is copied.
        named = path if path.suffix.lower() == suffix else shutil.copyfile(path, Path(folder, f"log{suffix}"))
        frame = fastnda.read(named)
    columns = {name: frame[name].to_numpy() for name in frame.columns}
    return FileTables.single(table_from_arrays(str(path), f"Neware {suffix}", columns))
