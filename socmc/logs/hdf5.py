"""HDF5 and MATLAB 7.3, through h5py: a group whose datasets are vectors of one length, or a table of named fields."""

from collections import Counter
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from socmc.logs.extra import library, reading
from socmc.logs.table import Parts, Table, as_cells, check_rows

_KIND, _EXPORT = "an HDF5 or MATLAB 7.3 file", "export it as CSV, or in MATLAB save it with '-v7'"
_Column = tuple[str, str | int | None]
"""A dataset's path, and the field or column of it that is meant."""


def open_hdf5(path: Path) -> Parts:
    h5py = library("h5py", path, _KIND, _EXPORT)
    tables = {}
    with reading(path, _KIND, _EXPORT), h5py.File(path, "r") as file:
        nodes = [file]
        file.visititems(lambda _, node: nodes.append(node))  # This follows no link to another file.
        for place, columns in _tables(h5py, nodes):
            name = place.strip("/").replace("/", ".") or "workspace"
            load = partial(_load, h5py, path, list(columns.values()))
            tables[name] = Table(f"{path}, struct {name}", f"HDF5, struct {name}", list(columns), load)
    return Parts("struct", tables)


def _tables(h5py: Any, nodes: list[Any]) -> Iterator[tuple[str, dict[str, _Column]]]:
    groups: dict[str, dict[str, Any]] = {}
    for node in nodes:
        if not isinstance(node, h5py.Dataset) or node.external or node.is_virtual or not node.shape:
            continue
        if node.dtype.names:
            yield node.name, {field: (node.name, field) for field in node.dtype.names if not node.dtype[field].shape}
        else:
            place, _, name = node.name.rpartition("/")
            groups.setdefault(place, {})[name] = node
    for place, datasets in groups.items():
        if columns := _pandas_blocks(datasets) or _vectors(h5py, datasets):
            yield place, columns


def _text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _vectors(h5py: Any, datasets: dict[str, Any]) -> dict[str, _Column]:
    def is_vector(node: Any) -> bool:
        readable = node.dtype.kind in "fiub" or h5py.check_string_dtype(node.dtype)
        return readable and 1 < node.size == max(node.shape) and _text(node.attrs.get("MATLAB_class")) != "char"

    def header(name: str, node: Any) -> str:
        unit = next((_text(node.attrs[key]) for key in ("unit", "units", "Unit", "Units") if key in node.attrs), "")
        return f"{name} [{unit}]" if unit else name

    vectors = {name: node for name, node in datasets.items() if is_vector(node)}
    lengths = Counter(node.size for node in vectors.values()).most_common(1)
    return {header(name, node): (node.name, None) for name, node in vectors.items() if node.size == lengths[0][0]}


def _pandas_blocks(datasets: dict[str, Any]) -> dict[str, _Column]:
    """What `DataFrame.to_hdf` writes: a matrix for each type, beside the names of its columns."""
    columns: dict[str, _Column] = {}
    for name, items in datasets.items():
        values = datasets.get(name.replace("_items", "_values")) if name.endswith("_items") else None
        if values is not None and values.ndim == 2 and values.dtype.kind in "fiub":
            columns |= {_text(header): (values.name, place) for place, header in enumerate(items[()])}
    return columns


def _load(h5py: Any, path: Path, columns: list[_Column], indices: list[int]) -> tuple[np.ndarray, list[pa.Array]]:
    cells = []
    with reading(path, _KIND, _EXPORT), h5py.File(path, "r") as file:
        for name, part in (columns[index] for index in indices):
            node = file[name]
            check_rows(max(node.shape), str(path))
            values = node[()] if part is None else node[part] if isinstance(part, str) else node[:, part]
            cells.append(as_cells(values.ravel()))
    return np.arange(len(cells[0])) + 1, cells
