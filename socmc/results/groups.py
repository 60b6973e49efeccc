"""A table of results as NumPy arrays, for each estimator in each situation."""

from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from socmc.array_types import Columns
from socmc.metrics.columns import STATUSES

KEYS = ("situation", "estimator")


class RowGroup(NamedTuple):
    situation: str | None
    """It is None unless the study has several."""
    estimator: str


def in_groups(table: pa.Table) -> dict[RowGroup, Columns]:
    """Each group has its rows in their order. A null becomes NaN, and a status its index in `STATUSES`."""
    labels, label_codes = _encoded(table["estimator"])
    situations, situation_codes = _encoded(table["situation"]) if "situation" in table.column_names else ([None], 0)
    codes = label_codes * len(situations) + situation_codes
    columns = {name: _as_numbers(name, table[name]) for name in table.column_names if name not in KEYS}
    if (codes[1:] < codes[:-1]).any():
        order = np.argsort(codes, kind="stable")
        codes, columns = codes[order], {name: values[order] for name, values in columns.items()}
    groups = [RowGroup(situation, label) for label in labels for situation in situations]
    edges = np.searchsorted(codes, np.arange(len(groups) + 1, dtype=codes.dtype))
    return {
        group: {name: values[start:stop] for name, values in columns.items()}
        for group, start, stop in zip(groups, edges, edges[1:])
        if start < stop
    }


def _encoded(texts: pa.ChunkedArray) -> tuple[list[Any], np.ndarray]:
    """The distinct texts, and the index of each row's text."""
    encoded = pc.dictionary_encode(texts).combine_chunks()
    return encoded.dictionary.to_pylist(), encoded.indices.to_numpy().astype(np.int32, copy=False)


def _as_numbers(name: str, values: pa.ChunkedArray) -> np.ndarray:
    if name == "status":
        texts, places = _encoded(values)
        return np.array([STATUSES.index(text if text in STATUSES else "diverged") for text in texts], np.int8)[places]
    if values.null_count == len(values):
        return np.full(len(values), np.nan, np.float32)
    return values.to_numpy()
