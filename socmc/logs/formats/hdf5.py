"""Logs in HDF5 and MATLAB 7.3 files, read with h5py.

A table is a group whose datasets are vectors of one length, a dataset with named fields, or a frame saved by pandas.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from socmc.logs.formats.base import FileTables, LoadedColumns, LogFile, RawTable, as_entries, as_text, check_row_count
from socmc.logs.formats.optional_libraries import OptionalLibrary
from socmc.logs.source import LogSource

if TYPE_CHECKING:
    from h5py import Dataset, Group

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_H5PY = OptionalLibrary("h5py", "an HDF5 or MATLAB 7.3 file", "export it as CSV, or in MATLAB save it with '-v7'")


class _DatasetColumn(NamedTuple):
    """The place of one column in the file."""

    dataset: str
    part: str | int | None = None
    """The name of a field, or the index of a column in a matrix. It is None if the whole dataset is the column."""

    def read(self, dataset: Dataset) -> np.ndarray:
        if self.part is None:
            return dataset[()]
        return dataset[self.part] if isinstance(self.part, str) else dataset[:, self.part]


def recognises(file: LogFile) -> bool:
    return _SIGNATURE in (file.head[:8], file.head[512:520])  # MATLAB 7.3 puts 512 bytes of its own first.


def open_tables(file: LogFile, source: LogSource) -> FileTables:
    path = file.path
    h5py = _H5PY.imported(path)
    tables = {}
    with _H5PY.reading(path), h5py.File(path, "r") as root:
        nodes = [root]
        root.visititems(lambda _, node: nodes.append(node))  # This follows no link to another file.
        for place, columns in _find_tables(h5py, nodes):
            name = place.strip("/").replace("/", ".") or "workspace"
            load = partial(_load, h5py, path, list(columns.values()))
            tables[name] = RawTable(f"{path}, struct {name}", f"HDF5, struct {name}", list(columns), load)
    return FileTables("struct", tables)


def _find_tables(h5py: ModuleType, nodes: list[Group | Dataset]) -> Iterator[tuple[str, dict[str, _DatasetColumn]]]:
    """Yield each table's path in the file, and its columns by header."""
    groups: dict[str, dict[str, Dataset]] = {}
    for node in nodes:
        if not isinstance(node, h5py.Dataset) or node.external or node.is_virtual or not node.shape:
            continue
        if node.dtype.names:
            fields = [field for field in node.dtype.names if not node.dtype[field].shape]
            yield node.name, {field: _DatasetColumn(node.name, field) for field in fields}
        else:
            place, _, name = node.name.rpartition("/")
            groups.setdefault(place, {})[name] = node
    for place, datasets in groups.items():
        if columns := _pandas_columns(datasets) or _vector_columns(h5py, datasets):
            yield place, columns


def _vector_columns(h5py: ModuleType, datasets: dict[str, Dataset]) -> dict[str, _DatasetColumn]:
    """Return the vectors of a group that have its most common length."""
    vectors = {name: dataset for name, dataset in datasets.items() if _is_vector(h5py, dataset)}
    if not vectors:
        return {}
    length = Counter(dataset.size for dataset in vectors.values()).most_common(1)[0][0]
    return {_header(name, each): _DatasetColumn(each.name) for name, each in vectors.items() if each.size == length}


def _is_vector(h5py: ModuleType, dataset: Dataset) -> bool:
    is_readable = dataset.dtype.kind in "fiub" or h5py.check_string_dtype(dataset.dtype)
    if not is_readable or not 1 < dataset.size == max(dataset.shape):
        return False
    return as_text(dataset.attrs.get("MATLAB_class")) != "char"


def _header(name: str, dataset: Dataset) -> str:
    unit = next((as_text(dataset.attrs[key]) for key in ("unit", "units", "Unit", "Units") if key in dataset.attrs), "")
    return f"{name} [{unit}]" if unit else name


def _pandas_columns(datasets: dict[str, Dataset]) -> dict[str, _DatasetColumn]:
    """`DataFrame.to_hdf` writes a matrix for each type of column, and beside it the names of those columns."""
    columns: dict[str, _DatasetColumn] = {}
    for name, headers in datasets.items():
        matrix = datasets.get(name.replace("_items", "_values")) if name.endswith("_items") else None
        if matrix is not None and matrix.ndim == 2 and matrix.dtype.kind in "fiub":
            columns |= {as_text(header): _DatasetColumn(matrix.name, place) for place, header in enumerate(headers[()])}
    return columns


def _load(h5py: ModuleType, path: Path, columns: list[_DatasetColumn], indices: list[int]) -> LoadedColumns:
    loaded = []
    with _H5PY.reading(path), h5py.File(path, "r") as root:
        for column in (columns[index] for index in indices):
            dataset = root[column.dataset]
            check_row_count(max(dataset.shape), str(path))
            loaded.append(as_entries(column.read(dataset).ravel()))
    return np.arange(len(loaded[0])) + 1, loaded
