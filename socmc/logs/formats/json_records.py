"""Logs in JSON: an object for each row, either one on each line or all in one list."""

import json
import re
from collections.abc import Iterator
from functools import partial

import numpy as np
import pyarrow as pa

from socmc.array_types import Json, JsonObject
from socmc.errors import InputError
from socmc.logs.formats.base import LoadedColumns, RawTable

_START = re.compile(r'\s*(\[\s*)?\{\s*"[^"\n]*"\s*:')
_DEEPEST = 4
"""An object inside a row gives columns with dotted names, down to this depth."""


def is_json(text: str) -> bool:
    return bool(_START.match(text))


def table_from_json(text: str, where: str) -> RawTable:
    numbered = _items_of_list(text, where) if text.lstrip().startswith("[") else _lines(text, where)
    records = {number: dict(_flattened(item)) for number, item in numbered if isinstance(item, dict)}
    headers = list(dict.fromkeys(key for record in records.values() for key in record))
    return RawTable(where, "JSON, with an object for each row", headers, partial(_load, records, headers))


def _items_of_list(text: str, where: str) -> Iterator[tuple[int, Json]]:
    try:
        return enumerate(json.loads(text), start=1)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{where}: this is not valid JSON ({error}). Mend it, or export the log as CSV.") from None


def _lines(text: str, where: str) -> Iterator[tuple[int, Json]]:
    """A last line that was cut off is left out."""
    lines = text.split("\n")
    for number, line in enumerate(lines, start=1):
        try:
            if line.strip():
                yield number, json.loads(line.rstrip(", "))
        except (ValueError, RecursionError):
            if number < len(lines) or number == 1:
                raise InputError(
                    f"{where}, row {number}: this is not one whole JSON object. socmc reads JSON that has an object "
                    "on each line, or one list of objects. Mend the row, or export the log as CSV."
                ) from None


def _flattened(record: JsonObject, prefix: str = "", depth: int = 1) -> Iterator[tuple[str, Json]]:
    for key, value in record.items():
        if isinstance(value, list):
            value = {str(place): item for place, item in enumerate(value, start=1)}
        if not isinstance(value, dict):
            yield f"{prefix}{key}", value
        elif depth < _DEEPEST:
            yield from _flattened(value, f"{prefix}{key}.", depth + 1)


def _load(records: dict[int, JsonObject], headers: list[str], indices: list[int]) -> LoadedColumns:
    def column(header: str) -> pa.Array:
        values = (record.get(header) for record in records.values())
        return pa.array(["" if value is None else str(value) for value in values], pa.large_string())

    return np.array(list(records), int), [column(headers[index]) for index in indices]
