"""The parts of a sweep's results. Each is a Parquet file with the rows of a range of scenarios.

A part carries a stamp, which says which run and which socmc it is from, and has a checksum of the whole file.
"""

import json
import re
import zlib
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import pyarrow as pa
import pyarrow.parquet as pq

from socmc.array_types import JsonObject
from socmc.results import parquet
from socmc.support.atomic import left_by_a_kill, replacing
from socmc.support.provenance import this_socmc

FOLDER = "results"
_NAME = re.compile(r"part-(\d+)-(\d+)\.parquet")
_STAMP, _CHECKSUM = b"socmc", b"socmc.crc32"
_BLANK = b"socmc-crc32:--------"
"""The checksum's entry while the checksum is worked out."""


class Part(NamedTuple):
    start: int
    stop: int
    path: Path
    stamp: JsonObject
    """Empty if an earlier release wrote the part."""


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
            stamp = _stamp_if_whole(part.path)
        except FileNotFoundError:  # Another shard has just removed it.
            continue
        if stamp is None or not _belongs(part, stamp, info):
            found.wrong.append(part.path)
        elif found.usable and part.start < found.usable[-1].stop:
            found.repeated.append(part.path)
        else:
            found.usable.append(part._replace(stamp=stamp))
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


def _belongs(part: Part, stamp: JsonObject, info: JsonObject) -> bool:
    if revisions_in(stamp) != revisions_in(info):
        return False
    if not stamp:
        return takes_unstamped_parts(info)
    is_of_this_run = "run_id" not in info or stamp.get("run_id") == info["run_id"]
    return is_of_this_run and stamp.get("scenarios") == [part.start, part.stop]


def _stamp_if_whole(path: Path) -> JsonObject | None:
    try:
        with path.open("rb") as file:
            entries = pq.read_metadata(file).metadata or {}
        status = path.stat()
        version = (status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns)
        if not _is_whole(path, version, entries.get(_CHECKSUM), is_stamped=_STAMP in entries):
            return None
    except Exception as error:
        if parquet.is_damage(error):
            return None
        if isinstance(error, OSError):
            raise OSError(error.errno, error.strerror, str(path)) from error
        raise
    return json.loads(entries.get(_STAMP, "{}"))


@lru_cache(maxsize=2**16)
def _is_whole(path: Path, version: tuple[int, ...], checksum: bytes | None, *, is_stamped: bool) -> bool:
    """This reads every byte, so it is done once for each `version` of the file."""
    if checksum is None:
        return not is_stamped and parquet.is_readable(path)
    before, _, after = path.read_bytes().rpartition(checksum)
    return checksum == _checksum_entry(before, after)


def _checksum_entry(before: bytes, after: bytes) -> bytes:
    """From the bytes of the file on either side of that entry."""
    return _BLANK.rstrip(b"-") + b"%08x" % zlib.crc32(after, zlib.crc32(before))


def write_part(folder: Path, start: int, stop: int, table: pa.Table, stamp: JsonObject) -> None:
    (folder / FOLDER).mkdir(exist_ok=True)
    stamp = {**stamp, "scenarios": [start, stop], "socmc": this_socmc()}
    entries = {**(table.schema.metadata or {}), _STAMP: json.dumps(stamp), _CHECKSUM: _BLANK}
    # Dictionaries and statistics of random floats cost time and save nothing.
    text = [field.name for field in table.schema if pa.types.is_string(field.type)]
    options = {"use_dictionary": text, "write_statistics": ["scenario", "estimator"]}
    # The temporary file lies outside the folder of results, where some readers would take it for a part.
    with replacing(folder / FOLDER / f"part-{start:012d}-{stop:012d}.parquet", scratch=folder) as temporary:
        parquet.write(table.replace_schema_metadata(entries), temporary, **options)
        with temporary.open("r+b") as file:
            before, _, after = file.read().rpartition(_BLANK)
            file.seek(len(before))
            file.write(_checksum_entry(before, after))


def unfinished_parts(folder: Path) -> Iterator[tuple[Path, int]]:
    """The temporary files of parts, each with its first scenario. Earlier releases put them among the results."""
    for path, name in (*left_by_a_kill(folder), *left_by_a_kill(folder / FOLDER)):
        if match := _NAME.fullmatch(name):
            yield path, int(match[1])


def remove_if_empty(folder: Path) -> None:
    with suppress(OSError):  # It is not there, or the user keeps files of their own in it.
        folder.rmdir()
