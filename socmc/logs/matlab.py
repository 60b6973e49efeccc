"""Logs in MATLAB files: a struct, at any depth, whose fields are vectors of one length."""

import zlib
from collections import Counter
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa

from socmc.errors import InputError
from socmc.logs.source import LogSource
from socmc.logs.table import Table, check_rows, choose_part


def open_matlab(source: LogSource) -> Table:
    from scipy.io import matlab

    try:
        with Path(str(source.path)).expanduser().open("rb") as file:
            variables = matlab.loadmat(file, simplify_cells=True)
    except (NotImplementedError, OSError, ValueError, TypeError, IndexError, zlib.error, matlab.MatReadError) as error:
        cause = "version 7.3 is not supported" if isinstance(error, NotImplementedError) else error
        raise InputError(f"{source.path}: unreadable MATLAB file ({cause}). Save it with save(..., '-v7').") from None
    tables = {}
    for name, fields in _structs(variables, ""):
        where = f"{source.path}, struct {name}"
        tables[name] = Table(where, f"MATLAB, struct {name}", list(fields), partial(_load, fields, where))
    return choose_part(tables, "struct", source)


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


def _load(fields: dict[str, np.ndarray], where: str, indices: list[int]) -> tuple[np.ndarray, list[pa.Array]]:
    vectors = list(fields.values())
    check_rows(len(vectors[0]), where)
    columns = [pa.array(vectors[i].astype(float if vectors[i].dtype.kind in "fiub" else str)) for i in indices]
    return np.arange(len(vectors[0])) + 1, columns
