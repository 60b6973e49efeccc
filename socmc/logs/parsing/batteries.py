"""Choosing one battery from a table that has the rows of several, with a column that says whose each row is."""

import re
from collections.abc import Collection
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from socmc.errors import InputError
from socmc.logs.columns.numbers import is_empty, is_text, trimmed
from socmc.logs.columns.roles import columns_named, listed_headers, ranked
from socmc.logs.formats.base import LoadedColumns, RawTable
from socmc.logs.source import LogSource
from socmc.support.shell import setting
from socmc.support.wording import by_numbers, capped

_OWNER = r"(batt?|battery|bms|pack|module|cell|string|rack|device|vehicle|car)"
_NAMES_A_BATTERY = re.compile(
    rf"inst|instance|vin|serial( ?(no|number))?|sn|barcode|{_OWNER} ?(id|name|no|nr|num|number|index|serial|sn|address)"
)
_MAY_NAME_A_BATTERY = re.compile(rf"{_OWNER}|id|name|host|source|unit id|node|node id|address|addr|mac|channel|chl")
"""A column with such a header names a battery only if its rows take turns, or cover the same time."""
_FEWEST_ROWS_EACH = 3
"""A column whose values have fewer rows than this on average numbers the rows or the messages."""
_LEAST_TURNS_EACH = 3
_MOST_NAMED = 20


def of_one_battery(table: RawTable, source: LogSource, other_than: Collection[int | None]) -> RawTable:
    """Return the table with the rows of `log.battery` alone. If it has several batteries, that key must be set.

    `other_than` has the columns that are known to hold something else.
    """
    for index in (index for index in _possible_columns(table, source) if index not in other_than):
        labels = _labels(table.load([index])[1][0], table.headers[index])
        is_sure = source.battery_column is not None or _NAMES_A_BATTERY.fullmatch(_words(table.headers[index]))
        names = sorted(filter(None, labels.dictionary.to_pylist()), key=by_numbers)
        is_several = 1 < len(names) <= len(labels) / _FEWEST_ROWS_EACH and (is_sure or _overlap(table, labels))
        if is_several or (is_sure and str(source.battery) in names):
            return _chosen(table, table.headers[index], labels, names, source)
    if source.battery is not None:
        raise InputError(
            f"log.battery: no column of {table.where} tells several batteries apart. Remove the key, or name that "
            f"column in log.battery_column, among: {listed_headers(table.headers)}."
        )
    return table


def _possible_columns(table: RawTable, source: LogSource) -> list[int]:
    if source.battery_column is None:
        words = list(map(_words, table.headers))
        patterns = (_NAMES_A_BATTERY, _MAY_NAME_A_BATTERY)
        return [index for pattern in patterns for index, each in enumerate(words) if pattern.fullmatch(each)]
    found = columns_named(table.headers, source.battery_column)
    if not found and str(source.battery_column).lower() != "none":
        raise InputError(
            f"log.battery_column: {table.where} has no column '{source.battery_column}'. "
            f"Give a header, or a position from 1, among: {listed_headers(table.headers)}."
        )
    return found[:1]


def _words(header: str) -> str:
    return " ".join(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", header))).lower()


def _labels(entries: pa.Array, header: str) -> pa.DictionaryArray:
    """Each row's label as text. It is empty for a row without one, and for a repeated header."""
    entries = trimmed(entries)
    is_none = is_empty(entries)
    if not is_text(entries):
        entries = entries.cast(pa.large_string())
    is_none = is_none | pc.equal(entries, header).fill_null(True).to_numpy(zero_copy_only=False)
    is_measured = pc.any(pc.match_substring_regex(entries, r"^-?\d+[.,]\d*[1-9]\d*$")).as_py()
    return pc.if_else(is_none | bool(is_measured), "", entries).dictionary_encode()


def _overlap(table: RawTable, labels: pa.DictionaryArray) -> bool:
    """Whether the labels take turns from row to row, or their rows share their times."""
    codes, count = labels.indices.to_numpy(), len(labels.dictionary)
    turns = np.count_nonzero(np.diff(codes))
    if turns >= max(_LEAST_TURNS_EACH * count, len(codes) / 4):
        return True
    if not (time := ranked(table.headers, "time")):
        return False
    return pc.count_distinct(table.load(time[:1])[1][0]).as_py() < 0.75 * len(codes)


def _chosen(table: RawTable, header: str, labels: pa.DictionaryArray, names: list[str], source: LogSource) -> RawTable:
    if str(source.battery) not in names:
        lead = "" if source.battery is None else f"log.battery: there is no battery '{source.battery}'. "
        raise InputError(
            f"{lead}{table.where}: by its column '{header}', it has the rows of {len(names)} batteries: "
            f"{', '.join(capped(names, _MOST_NAMED))}. Choose one, as in {setting('log.battery', names[0])}. "
            "If they are all one battery, set log.battery_column=none."
        )
    keep = labels.indices.to_numpy() == labels.dictionary.to_pylist().index(str(source.battery))

    def load(indices: list[int]) -> LoadedColumns:
        rows, columns = table.load(indices)
        return rows[keep], [entries.filter(keep) for entries in columns]

    return replace(table, kind=f"{table.kind}, where '{header}' is {source.battery}", load=load, load_start=None)
