"""Logs in MATLAB files: a struct, at any depth, whose fields are vectors of one length."""

import re
import struct
import zlib
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from socmc.errors import InputError
from socmc.logs.table import Parts, table_of

_WIDEST_MATRIX = 64
"""A matrix with more columns is an image or a map, and not a log."""


def is_version_4(head: bytes) -> bool:
    """Such a file has no mark. It starts with a variable's type, shape and name."""
    for order in "<>" if len(head) > 20 else "":
        kind, rows, columns, imaginary, length = struct.unpack(f"{order}5i", head[:20])
        is_header = 0 <= kind < 5000 and min(rows, columns) >= 0 and imaginary in (0, 1) and 1 < length <= 64
        if is_header and re.fullmatch(rb"[A-Za-z][ -~]*\0", head[20 : 20 + length]):
            return True
    return False


def open_matlab(path: Path) -> Parts:
    from scipy.io import matlab

    try:
        with path.open("rb") as file:
            variables = matlab.loadmat(file, simplify_cells=True)
    except (NotImplementedError, OSError, ValueError, TypeError, IndexError, zlib.error, matlab.MatReadError) as error:
        raise InputError(f"{path}: unreadable MATLAB file ({error}). Save it again with save(..., '-v7').") from None
    structs = _structs(variables, "")
    return Parts(
        "struct", {name: table_of(f"{path}, struct {name}", f"MATLAB, struct {name}", f) for name, f in structs}
    )


def _structs(node: object, name: str) -> Iterator[tuple[str, dict[str, np.ndarray]]]:
    if isinstance(node, list):
        for index, item in enumerate(node):
            yield from _structs(item, f"{name}.{index + 1}")
    elif isinstance(node, dict):
        fields = {key: value for key, value in node.items() if not key.startswith("__")}
        vectors = {k: v for k, v in fields.items() if isinstance(v, np.ndarray) and v.ndim == 1 and v.size > 1}
        if vectors:
            length = Counter(map(len, vectors.values())).most_common(1)[0][0]
            yield name or "workspace", {key: value for key, value in vectors.items() if len(value) == length}
        for key, value in fields.items():
            yield from _structs(value, f"{name}.{key}" if name else key)
    elif isinstance(node, np.ndarray) and node.ndim == 2 and node.dtype.kind in "fiu":
        matrix = node if node.shape[0] >= node.shape[1] else node.T
        if 3 <= matrix.shape[1] <= _WIDEST_MATRIX:
            yield name, {f"column {place + 1}": column for place, column in enumerate(matrix.T)}
