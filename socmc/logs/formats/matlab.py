"""Logs in MATLAB files before version 7.3.

A table is a struct, at any depth, whose fields are vectors of one length. A narrow matrix is a table too.
"""

import re
import struct
import zlib
from collections import Counter
from collections.abc import Iterator

import numpy as np

from socmc.array_types import Columns
from socmc.errors import InputError
from socmc.logs.formats.base import FileTables, LogFile, table_from_arrays
from socmc.logs.source import LogSource

_WIDEST_MATRIX = 64
"""A matrix with more columns than this is an image or a map, and not a log."""


def recognises(file: LogFile) -> bool:
    return file.head.startswith((b"MATLAB 5", b"MATLAB 7")) or _is_version_4(file.head)


def _is_version_4(head: bytes) -> bool:
    """A file of version 4 has no signature. It starts with the type, shape and name of its first variable."""
    if len(head) <= 20:
        return False
    for byte_order in "<>":
        kind, rows, columns, imaginary, name_length = struct.unpack(f"{byte_order}5i", head[:20])
        is_header = 0 <= kind < 5000 and min(rows, columns) >= 0 and imaginary in (0, 1) and 1 < name_length <= 64
        if is_header and re.fullmatch(rb"[A-Za-z][ -~]*\0", head[20 : 20 + name_length]):
            return True
    return False


def open_tables(file: LogFile, source: LogSource) -> FileTables:
    from scipy.io import matlab  # Slow to import.

    path = file.path
    try:
        with path.open("rb") as stream:
            variables = matlab.loadmat(stream, simplify_cells=True)
    except (NotImplementedError, OSError, ValueError, TypeError, IndexError, zlib.error, matlab.MatReadError) as error:
        raise InputError(f"{path}: unreadable MATLAB file ({error}). Save it again with save(..., '-v7').") from None
    tables = {
        name: table_from_arrays(f"{path}, struct {name}", f"MATLAB, struct {name}", columns)
        for name, columns in _find_tables(variables, "")
    }
    return FileTables("struct", tables)


def _find_tables(node: object, name: str) -> Iterator[tuple[str, Columns]]:
    """Yield the dotted name and the columns of each table in this variable, which has this name."""
    if isinstance(node, list):
        for index, item in enumerate(node):
            yield from _find_tables(item, f"{name}.{index + 1}")
    elif isinstance(node, dict):
        fields = {key: value for key, value in node.items() if not key.startswith("__")}
        vectors = {key: value for key, value in fields.items() if _is_vector(value)}
        if vectors:
            length = Counter(map(len, vectors.values())).most_common(1)[0][0]
            yield name or "workspace", {key: value for key, value in vectors.items() if len(value) == length}
        for key, value in fields.items():
            yield from _find_tables(value, f"{name}.{key}" if name else key)
    elif isinstance(node, np.ndarray) and node.ndim == 2 and node.dtype.kind in "fiu":
        matrix = node if node.shape[0] >= node.shape[1] else node.T
        if 3 <= matrix.shape[1] <= _WIDEST_MATRIX:
            yield name, {f"column {place + 1}": column for place, column in enumerate(matrix.T)}


def _is_vector(value: object) -> bool:
    return isinstance(value, np.ndarray) and value.ndim == 1 and value.size > 1
