"""The variables of a MAT file, as nested mappings."""

import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from socmc.errors import InputError
from socmc.logs.formats.optional_libraries import OptionalLibrary

_H5PY = OptionalLibrary("h5py", "a MATLAB 7.3 file", "save it in MATLAB with '-v7'")


def read_variables(path: Path, is_hdf5: bool) -> Mapping[str, Any]:
    from scipy.io import matlab  # Slow to import.

    if is_hdf5:
        h5py = _H5PY.imported(path)
        with _H5PY.reading(path), h5py.File(path, "r") as root:
            return _of_group(h5py, root)
    try:
        with path.open("rb") as stream:
            return matlab.loadmat(stream, simplify_cells=True)
    except (NotImplementedError, OSError, ValueError, TypeError, IndexError, zlib.error, matlab.MatReadError) as error:
        raise InputError(f"unreadable MATLAB file ({error}). Save it again with save(..., '-v7').") from None


def _of_group(h5py: Any, group: Any) -> dict[str, Any]:
    """MATLAB stores each matrix transposed."""
    own = {name: group[name] for name in group if isinstance(group.get(name, getlink=True), h5py.HardLink)}
    return {
        name: _of_group(h5py, node) if isinstance(node, h5py.Group) else np.squeeze(node[()].T)
        for name, node in own.items()
        if not name.startswith("#")
    }


def structs_in(fields: Mapping[str, Any], name: str = "") -> Iterator[tuple[str, Mapping[str, Any]]]:
    """Yield the variables themselves, and then every struct among them, each with its dotted name."""
    yield name or "workspace", fields
    for key, value in fields.items():
        items = (
            {f"{key}.{place}": item for place, item in enumerate(value, 1)} if isinstance(value, list) else {key: value}
        )
        for own, item in items.items():
            if isinstance(item, Mapping):
                yield from structs_in(item, f"{name}.{own}" if name else own)
