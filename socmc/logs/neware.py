"""Neware's binary .nda and .ndax, through fastnda."""

import logging
import shutil
import tempfile
from pathlib import Path

from socmc.logs.extra import library, reading
from socmc.logs.table import Table, table_of

_EXPORT = "export its records from Neware's BTSDA as CSV or Excel"


def open_neware(path: Path, suffix: str) -> Table:
    kind = f"Neware's binary {suffix}"
    fastnda = library("fastnda", path, kind, _EXPORT)
    logging.getLogger("fastnda").setLevel(logging.ERROR)  # Its warnings advise on columns that socmc checks itself.
    with reading(path, kind, _EXPORT), tempfile.TemporaryDirectory() as folder:
        # fastnda goes by the file's name.
        named = path if path.suffix.lower() == suffix else shutil.copyfile(path, Path(folder, f"log{suffix}"))
        frame = fastnda.read(named)
    return table_of(str(path), f"Neware {suffix}", {name: frame[name].to_numpy() for name in frame.columns})
