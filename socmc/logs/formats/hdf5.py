"""Logs in HDF5 and MATLAB 7.3 files, read with h5py.

A table is a group whose datasets are vectors of one length, a dataset with named fields, a frame saved by pandas, or
one element of a MATLAB struct array.
"""

from __future__ import annotations

import pickletools
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pyarrow as pa

from socmc.logs.formats.base import FileTables, LoadedColumns, LogFile, RawTable, as_entries, as_text, check_row_count
from socmc.logs.formats.optional_libraries import OptionalLibrary
from socmc.logs.source import LogSource

if TYPE_CHECKING:
    from h5py import Dataset, Group

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_MATLAB_STORE = "/#refs#"
"""MATLAB keeps the contents of struct arrays and cell arrays in this group, under names that mean nothing."""
_H5PY = OptionalLibrary("h5py", "an HDF5 or MATLAB 7.3 file", "export it as CSV, or in MATLAB save it with '-v7'")


class _DatasetColumn(NamedTuple):
    """The place of one column in the file."""

    dataset: str
    field: str | None = None
    """The name of its field, if the dataset has named fields."""
    place: int | None = None
    """Its index, if the dataset or the field is a matrix."""
    time_type: str | None = None
    """NumPy's type for the dates that pandas has stored as integers."""

    def entries(self, dataset: Dataset) -> pa.Array:
        values = dataset[()] if self.field is None else dataset[self.field]
        values = (values if self.place is None else values[:, self.place]).ravel()
        if self.time_type:
            return pa.array(values.astype(self.time_type))
        return as_entries(_unpacked(values, dataset.attrs))


def _unpacked(values: np.ndarray, attributes: Mapping[str, Any]) -> np.ndarray:
    """Apply the attributes with which the netCDF conventions store a measurement as small integers."""
    if values.dtype.kind not in "fiu":
        return values

    def number(name: str, default: float) -> float:
        return float(np.ravel(attributes.get(name, default))[0])

    is_missing = np.isin(values, [number("_FillValue", np.nan), number("missing_value", np.nan)])
    return np.where(is_missing, np.nan, values * number("scale_factor", 1.0) + number("add_offset", 0.0))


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
            yield node.name, _field_columns(node)
        else:
            place, _, name = node.name.rpartition("/")
            groups.setdefault(place, {})[name] = node
    for place, datasets in groups.items():
        if place.startswith(_MATLAB_STORE):
            continue
        if columns := _pandas_columns(datasets) or _vector_columns(h5py, datasets):
            yield place, columns
        yield from _referenced_tables(h5py, place, datasets)


def _referenced_tables(
    h5py: ModuleType, place: str, datasets: dict[str, Dataset]
) -> Iterator[tuple[str, dict[str, _DatasetColumn]]]:
    """Yield the elements of a struct array, whose fields are arrays of references; and the structs in a cell array."""
    references = {name: each for name, each in datasets.items() if h5py.check_ref_dtype(each.dtype)}
    elements: dict[int, dict[str, Dataset]] = {}
    for name, dataset in references.items():
        for number, reference in enumerate(dataset[()].ravel(), start=1):
            target = dataset.file[reference] if reference else None
            if isinstance(target, h5py.Dataset) and target.shape:
                elements.setdefault(number, {})[name] = target
            elif isinstance(target, h5py.Group):
                fields = {key: each for key, each in target.items() if isinstance(each, h5py.Dataset) and each.shape}
                if columns := _vector_columns(h5py, fields):
                    yield f"{place}/{name}/{number}", columns
    for number, fields in elements.items():
        if columns := _vector_columns(h5py, fields):
            yield f"{place}/{number}", columns


def _field_columns(dataset: Dataset) -> dict[str, _DatasetColumn]:
    """With `format="table"`, pandas puts several columns in one field, and their names in an attribute."""
    columns = {}
    for field in dataset.dtype.names:
        kind = dataset.attrs.get(f"{field}_kind", b"")
        time_type = _time_type(kind) if field == "index" else _time_type(dataset.attrs.get(f"{field}_dtype"))
        if not dataset.dtype[field].shape:
            columns[_index_header(time_type) if field == "index" else field] = _DatasetColumn(
                dataset.name, field, time_type=time_type
            )
        elif len(names := _pickled_texts(kind)) == dataset.dtype[field].shape[0]:
            columns |= {name: _DatasetColumn(dataset.name, field, at, time_type) for at, name in enumerate(names)}
    return columns


def _pickled_texts(pickled: object) -> list[str]:
    """The texts in a pickled list. The pickle is only scanned, since loading one could run code."""
    try:
        return [text for _, text, _ in pickletools.genops(bytes(pickled)) if isinstance(text, str)]  # type: ignore[call-overload]
    except (ValueError, TypeError):
        return []


def _time_type(kind: object) -> str | None:
    """NumPy's type, if pandas says in this attribute that it has stored dates."""
    found = re.match(r"datetime64(?:\[(\w+))?", as_text(kind))
    return f"datetime64[{found[1] or 'ns'}]" if found else None


def _index_header(time_type: str | None) -> str:
    return "timestamp" if time_type else "index"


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
            time_type = _time_type(matrix.attrs.get("value_type"))
            for place, header in enumerate(headers[()]):
                columns[as_text(header)] = _DatasetColumn(matrix.name, None, place, time_type)
    if columns and (index := datasets.get("axis1")) is not None:
        time_type = _time_type(index.attrs.get("kind"))
        name = as_text(index.attrs.get("name", "N."))
        columns.setdefault(
            _index_header(time_type) if name == "N." else name, _DatasetColumn(index.name, time_type=time_type)
        )
    return columns


def _load(h5py: ModuleType, path: Path, columns: list[_DatasetColumn], indices: list[int]) -> LoadedColumns:
    loaded = []
    with _H5PY.reading(path), h5py.File(path, "r") as root:
        for column in (columns[index] for index in indices):
            dataset = root[column.dataset]
            check_row_count(max(dataset.shape), str(path))
            loaded.append(column.entries(dataset))
    return np.arange(len(loaded[0])) + 1, loaded
