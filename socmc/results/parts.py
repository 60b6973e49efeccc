"""The parts of a sweep's results. Each is a Parquet file with the rows of a range of scenarios.

A part carries a stamp, which says which run and which socmc it is from, and has a checksum of the whole file.
It also carries the tallies of its rows.
"""

import json
import re
import zlib
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import pyarrow as pa
import pyarrow.parquet as pq

from socmc.array_types import JsonObject
from socmc.results import counting, parquet
from socmc.support.atomic import left_by_a_kill, replacing
from socmc.support.provenance import this_socmc

FOLDER = "results"
_NAME = re.compile(r"part-(\d+)-(\d+)\.parquet")
_STAMP, _CHECKSUM = b"socmc", b"socmc.crc32"
_TALLIES = b"socmc.tallies."
_VALUES_SAMPLED = 64
_FOOTER_END = 8
"""A Parquet file ends with the length of its footer in four bytes, and then four letters."""
_BLANK = b"socmc-crc32:--------"
"""The checksum's entry while the checksum is worked out."""


class Part(NamedTuple):
    start: int
    stop: int
    path: Path
    stamp: JsonObject
    """Empty if an earlier release wrote the part."""
    checksum: bytes | None = None

    def __hash__(self) -> int:
        return hash((self.path, self.checksum))


class _Entries(NamedTuple):
    stamp: bytes | None
    checksum: bytes | None


_checked: dict[Path, tuple[tuple[int, ...], _Entries | None]] = {}
"""Checking a part reads every byte. So it is done once for each version of a file, unless this process wrote that."""


class SortedParts(NamedTuple):
    usable: list[Part]
    """In the order of their scenarios, with none of them twice."""
    repeated: list[Path]
    wrong: list[Path]
    """Those that are damaged, were changed, or belong to another run."""

    def gaps(self, total: int) -> list[tuple[int, int]]:
        """The ranges of scenarios that no usable part holds."""
        begins = [0, *(part.stop for part in self.usable)]
        ends = [*(min(part.start, total) for part in self.usable), total]
        return [(begin, end) for begin, end in zip(begins, ends) if begin < end]


def named_as_parts(folder: Path) -> list[Part]:
    """The files in a run's folder that have the name of a part, in order. None of them is opened."""
    matches = ((_NAME.fullmatch(path.name), path) for path in (folder / FOLDER).glob("*.parquet"))
    return sorted(Part(int(match[1]), int(match[2]), path, {}) for match, path in matches if match)


def sort_parts(folder: Path, info: JsonObject) -> SortedParts:
    """`info` is the folder's run.json."""
    found = SortedParts([], [], [])
    for part in named_as_parts(folder):
        try:
            whole = _if_whole(part)
        except FileNotFoundError:  # Another shard has just removed it.
            continue
        if whole is None or not _belongs(whole, info):
            found.wrong.append(part.path)
        elif found.usable and part.start < found.usable[-1].stop:
            found.repeated.append(part.path)
        else:
            found.usable.append(whole)
    return found


def parts_total(info: JsonObject) -> int:
    """How much all the parts of this run hold: the scenarios of a sweep, or the points of a map over gains."""
    return len(info["gain_map"]["points"]) if "gain_map" in info else info["study"]["scenarios"]


def takes_unstamped_parts(info: JsonObject) -> bool:
    """Whether the run was begun by a release that did not stamp its parts."""
    return "run_id" not in info or bool(info.get("has_unstamped_parts"))


def revisions_in(stamp_or_info: JsonObject) -> dict[str, int]:
    """The revision of each estimator that has had more than one, by its label."""
    return stamp_or_info.get("revisions", {})


def _belongs(part: Part, info: JsonObject) -> bool:
    stamp = part.stamp
    if revisions_in(stamp) != revisions_in(info):
        return False
    if not stamp:
        return takes_unstamped_parts(info)
    is_of_this_run = "run_id" not in info or stamp.get("run_id") == info["run_id"]
    return is_of_this_run and stamp.get("scenarios") == [part.start, part.stop]


def _if_whole(part: Part) -> Part | None:
    """The part with its stamp, or None if it is damaged."""
    try:
        with parquet.naming(part.path):
            version = _version_of(part.path)
            if part.path not in _checked or _checked[part.path][0] != version:
                _checked[part.path] = (version, _entries_if_whole(part.path))
    except Exception as error:
        if parquet.is_damage(error):
            return None
        raise
    entries = _checked[part.path][1]
    return (
        None if entries is None else part._replace(stamp=json.loads(entries.stamp or "{}"), checksum=entries.checksum)
    )


def _version_of(path: Path) -> tuple[int, ...]:
    status = path.stat()
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


def _entries_if_whole(path: Path) -> _Entries | None:
    content = path.read_bytes()
    entries = pq.read_metadata(pa.BufferReader(content)).metadata or {}
    stamp, checksum = entries.get(_STAMP), entries.get(_CHECKSUM)
    if checksum is None:
        return _Entries(None, None) if stamp is None and parquet.is_readable(path) else None
    return _Entries(stamp, checksum) if checksum == _checksum_entry(content, content.rfind(checksum)) else None


def _checksum_entry(content: bytes | memoryview, place: int) -> bytes:
    """From the bytes of the file on either side of that entry, which begins at `place`."""
    view = memoryview(content)
    return _BLANK.rstrip(b"-") + b"%08x" % zlib.crc32(view[place + len(_BLANK) :], zlib.crc32(view[:place]))


def stored_tallies(part: Part, name: str) -> counting.Tallies | None:
    """The tallies of the counting with this name, if the part has them."""
    with parquet.opened(part.path) as file:
        entry = (pq.read_metadata(file).metadata or {}).get(_TALLIES + name.encode(errors="replace"))
    return None if entry is None or part.checksum is None else counting.from_stored(json.loads(entry))


def write_part(
    folder: Path, start: int, stop: int, table: pa.Table, stamp: JsonObject, counted: Mapping[str, counting.Tallies]
) -> None:
    (folder / FOLDER).mkdir(exist_ok=True)
    stamp = {**stamp, "scenarios": [start, stop], "socmc": this_socmc()}
    entries = {_STAMP: json.dumps(stamp).encode(), _CHECKSUM: _BLANK}
    for name, tallies in counted.items():
        entries[_TALLIES + name.encode(errors="replace")] = json.dumps(counting.stored(tallies)).encode()
    content = memoryview(_encoded(table, entries))
    footer = len(content) - _FOOTER_END - int.from_bytes(content[-_FOOTER_END:-4], "little")
    place = footer + bytes(content[footer:]).rfind(_BLANK)
    checksum = _checksum_entry(content, place)
    path = folder / FOLDER / f"part-{start:012d}-{stop:012d}.parquet"
    # The temporary file lies outside the folder of results, where some readers would take it for a part.
    with replacing(path, scratch=folder) as temporary, temporary.open("wb") as file:
        file.writelines([content[:place], checksum, content[place + len(checksum) :]])
    _checked[path] = (_version_of(path), _Entries(entries[_STAMP], checksum))


def _encoded(table: pa.Table, entries: dict[bytes, bytes]) -> pa.Buffer:
    """Random floats gain nothing from compression, dictionaries or statistics, and those would double the time.

    Arrow's own schema is left out, so a dictionary-encoded text is read as plain text.
    """
    texts = [field.name for field in table.schema if not pa.types.is_primitive(field.type)]
    compression = {name: "none" if _looks_random(table[name]) else "snappy" for name in table.column_names}
    options = {"use_dictionary": texts, "compression": compression, "write_statistics": ["scenario", "estimator"]}
    sink = pa.BufferOutputStream()
    with pq.ParquetWriter(sink, table.schema, store_schema=False, write_batch_size=2**16, **options) as writer:
        writer.write_table(table)
        writer.add_key_value_metadata(entries)
    return sink.getvalue()


def _looks_random(values: pa.ChunkedArray) -> bool:
    return pa.types.is_floating(values.type) and len(values[:_VALUES_SAMPLED].unique()) > _VALUES_SAMPLED / 2


def unfinished_parts(folder: Path) -> Iterator[tuple[Path, int]]:
    """The temporary files of parts, each with its first scenario. Earlier releases put them among the results."""
    for path, name in (*left_by_a_kill(folder), *left_by_a_kill(folder / FOLDER)):
        if match := _NAME.fullmatch(name):
            yield path, int(match[1])


def remove_if_empty(folder: Path) -> None:
    with suppress(OSError):  # It is not there, or the user keeps files of their own in it.
        folder.rmdir()
