"""The folder that `out` names: run.json, the Parquet parts of the results, and the tables beside them."""

import json
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.dataset as ds
import pyarrow.parquet as pq

from socmc.array_types import Json, JsonObject
from socmc.errors import InputError, check_flag, check_path
from socmc.results.json_text import brief, differences, to_json
from socmc.support.atomic import replacing
from socmc.support.wording import capped

FORMAT_VERSION = 1
IDENTITY_VERSION = 1
"""The version of the form in which run.json states what decides the results. A run that names none has version 1."""

_PART_NAME = re.compile(r"part-(\d+)-(\d+)\.parquet")
_ELSEWHERE = "Give another folder with out=PATH."
_DIFFERENCES_SHOWN = 5
_USUAL_OUTPUTS = ("report.html", "junit.xml", "summary.parquet", "traces.parquet", "load.parquet")
"""A sweep's files beside its results. Any other task lists its own in run.json, as `outputs`."""


class _Part(NamedTuple):
    start: int
    stop: int
    path: Path


class RunFolder:
    """One run's output. Every write is atomic, so a killed run leaves only whole files and can be resumed.

    With `overwrite`, a run that is stored there gives way to the next one. Files that socmc did not write are kept.
    """

    def __init__(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        self.path = check_path("out", path)
        self.overwrite = check_flag("overwrite", overwrite)
        self._manifest = self.path / "run.json"
        self._results = self.path / "results"

    def __fspath__(self) -> str:
        return str(self.path)

    def __repr__(self) -> str:
        return f"RunFolder({str(self.path)!r})"

    def check(self, identity: JsonObject, inputs: Iterable[str] = ()) -> None:
        """Refuse the folder unless it is new, empty, or holds the run that `identity` describes. Writes nothing.

        `inputs` are the files that the run reads, which overwriting must spare.
        """
        nearest = next(path for path in (self.path, *self.path.absolute().parents) if os.path.exists(path))
        if not nearest.is_dir():
            raise InputError(f"out: {nearest} is a file, not a folder. {_ELSEWHERE}")
        if not os.access(nearest, os.R_OK | os.W_OK | os.X_OK):
            raise InputError(f"out: no permission to write in {nearest}. {_ELSEWHERE}")
        names = sorted(path.name for path in self.path.glob("[!.]*"))
        if self.holds_a_run():
            stored = self.info()
            if self.overwrite:
                self._check_keeps(stored, inputs)
            else:
                self._check_same(stored, identity)
        elif names:
            raise InputError(f"out: {self.path} holds files that are not a socmc run, such as {names[0]}. {_ELSEWHERE}")

    def _check_same(self, stored: JsonObject, identity: JsonObject) -> None:
        if stored.get("identity_version", 1) > IDENTITY_VERSION:
            raise InputError(
                f"out: a later socmc began the run in {self.path}, and this one cannot tell whether it is the same. "
                "Upgrade socmc, or give another folder with out=PATH."
            )
        found = list(differences(stored.get("identity", {}), json.loads(to_json(identity))))
        if not found:
            return
        lines = [f"{key} is {brief(there)} there and {brief(here)} now" for key, there, here in found]
        lines = capped(lines, _DIFFERENCES_SHOWN)
        advice = (
            "Give another folder with out=PATH, or replace that run with overwrite=true "
            "(in Python, out=RunFolder(PATH, overwrite=True))."
        )
        raise InputError("\n  ".join([f"out: {self.path} holds a different run:", *lines]) + f"\n{advice}")

    def _check_keeps(self, stored: JsonObject, inputs: Iterable[str]) -> None:
        doomed = {path.resolve() for path in self._outputs(stored)}
        for name in inputs:
            if Path(name).expanduser().resolve() in doomed:
                raise InputError(f"overwrite: that would delete {name}, which this run reads. {_ELSEWHERE}")

    def _outputs(self, stored: JsonObject) -> list[Path]:
        names = {*_USUAL_OUTPUTS, *stored.get("outputs", ())}
        return [*self._results.glob("*part-*.parquet*"), *(path for path in self.path.iterdir() if path.name in names)]

    def holds_a_run(self) -> bool:
        return self._manifest.exists()

    def resumes(self) -> bool:
        """Whether the next run goes on from one that is stored."""
        return self.holds_a_run() and not self.overwrite

    def claim(self, identity: JsonObject, info: JsonObject) -> None:
        """Check the folder, then create it and its run.json."""
        self.check(identity, info.get("inputs", ()))
        try:
            if self.overwrite and self.holds_a_run():
                for path in self._outputs(self.info()):
                    path.unlink()
                with suppress(OSError):  # It is not there, or the user keeps files of their own in it.
                    self._results.rmdir()
            self.path.mkdir(parents=True, exist_ok=True)
            versions = {"format_version": FORMAT_VERSION, "identity_version": IDENTITY_VERSION}
            self._write_info({**versions, "identity": identity, **info})
        except OSError as error:
            raise InputError(f"out: cannot write in {self.path}: {error.strerror}. {_ELSEWHERE}") from error

    def update(self, **info: Json) -> None:
        """Add or replace top-level entries of run.json."""
        self._write_info(self.info() | info)

    def info(self) -> JsonObject:
        """The contents of run.json."""
        if not self._manifest.is_file():
            raise InputError(f"out: {self.path} holds no run (no run.json). Give the folder of a run with out=PATH.")
        try:
            info = json.loads(self._manifest.read_text(encoding="utf-8"))
            newer = info["format_version"] > FORMAT_VERSION
        except (ValueError, KeyError, TypeError) as error:
            raise InputError(f"out: {self._manifest} is damaged or was not written by socmc. {_ELSEWHERE}") from error
        if newer:
            raise InputError(
                f"out: {self.path} has format version {info['format_version']}, and this socmc reads up to "
                f"{FORMAT_VERSION}. Upgrade socmc, or give another folder with out=PATH."
            )
        return info

    def missing(self, total: int, chunk: int) -> list[tuple[int, int]]:
        """The `[start, stop)` ranges, each of at most `chunk` scenarios, still to compute.

        Deletes parts that are truncated or that repeat another part's scenarios.
        """
        for part in self._parts()[1]:
            part.path.unlink(missing_ok=True)
        return [
            (start, min(start + chunk, end)) for begin, end in self.gaps(total) for start in range(begin, end, chunk)
        ]

    def gaps(self, total: int) -> list[tuple[int, int]]:
        """The ranges of scenarios that no whole part holds."""
        parts, _ = self._parts()
        between = zip([0, *(part.stop for part in parts)], [*(min(part.start, total) for part in parts), total])
        return [(begin, end) for begin, end in between if begin < end]

    def remove_unfinished(self, begin: int, end: int) -> None:
        """Free the space of parts in this range that a killed process was still writing."""
        for path in self._results.glob(".part-*.tmp"):
            if (match := _PART_NAME.search(path.name)) and begin <= int(match[1]) < end:
                path.unlink(missing_ok=True)

    def write_part(self, start: int, stop: int, table: pa.Table) -> None:
        """Store the rows of every estimator for scenarios `[start, stop)`."""
        self._results.mkdir(exist_ok=True)
        # Dictionaries and statistics of random floats cost time and save nothing.
        text = [field.name for field in table.schema if pa.types.is_string(field.type)]
        with replacing(self._results / f"part-{start:012d}-{stop:012d}.parquet") as temporary:
            pq.write_table(table, temporary, use_dictionary=text, write_statistics=["scenario", "estimator"])

    def results(self) -> "Results":
        """A reader of the parts that are whole now."""
        parts, _ = self._parts()
        if not parts:
            raise InputError(f"out: {self.path} holds no results yet. Run the command that started it again.")
        return Results(ds.dataset([str(part.path) for part in parts], format="parquet"))

    def write_table(self, name: str, frame: pd.DataFrame) -> None:
        """Store `frame` as `<name>.parquet`."""
        with replacing(self.path / f"{name}.parquet") as temporary:
            pd.DataFrame(frame).to_parquet(temporary, index=False)  # The new frame has no attrs to store.

    def write_text(self, name: str, text: str) -> Path:
        """Store `text` as the file `name`."""
        with replacing(self.path / name) as temporary:
            temporary.write_text(text, encoding="utf-8")
        return self.path / name

    def remove(self, name: str) -> None:
        (self.path / name).unlink(missing_ok=True)

    def has_table(self, name: str) -> bool:
        """Whether `<name>.parquet` has been written."""
        return (self.path / f"{name}.parquet").is_file()

    def read_table(self, name: str) -> pd.DataFrame:
        """Load `<name>.parquet`, or all the `results`."""
        path = self._results if name == "results" else self.path / f"{name}.parquet"
        try:
            return pd.read_parquet(path)
        except (OSError, pa.ArrowInvalid) as error:
            raise InputError(f"out: {path} is missing or damaged. Run the command that made it again.") from error

    def _write_info(self, info: JsonObject) -> None:
        self.write_text(self._manifest.name, to_json(info) + "\n")

    def _parts(self) -> tuple[list[_Part], list[_Part]]:
        """Readable, disjoint parts in scenario order; and the others."""
        matches = ((_PART_NAME.fullmatch(path.name), path) for path in self._results.glob("*.parquet"))
        kept: list[_Part] = []
        rejected: list[_Part] = []
        for part in sorted(_Part(int(match[1]), int(match[2]), path) for match, path in matches if match):
            overlaps = bool(kept) and part.start < kept[-1].stop
            (rejected if overlaps or not _is_whole(part.path) else kept).append(part)
        return kept, rejected


class Results:
    """Reads chosen rows and columns, part by part, so that the whole table is never in memory."""

    def __init__(self, dataset: ds.Dataset) -> None:
        self._dataset = dataset

    @property
    def columns(self) -> list[str]:
        return self._dataset.schema.names

    def batches(self, estimator: str, columns: Sequence[str]) -> Iterator[pd.DataFrame]:
        """Yield one frame per part, in scenario order."""
        for fragment in self._dataset.get_fragments():
            rows = fragment.to_table(
                columns=list(columns), filter=pc.field("estimator") == estimator, use_threads=False
            )
            if rows.num_rows:
                yield rows.to_pandas()

    def scenario(self, index: int) -> pd.DataFrame:
        """The rows of one scenario, one per estimator."""
        return self._dataset.to_table(filter=pc.field("scenario") == index, use_threads=False).to_pandas()


def _is_whole(path: Path) -> bool:
    """Whether its bytes make a Parquet file. A failure to read them, as on a stale NFS handle, says nothing of that."""
    try:
        with path.open("rb") as file:
            pq.read_metadata(file)
    except (FileNotFoundError, pa.ArrowInvalid):  # Another shard may have removed a damaged part.
        return False
    except OSError as error:
        if error.errno is None:  # Arrow's own, for a footer that it cannot parse.
            return False
        raise OSError(error.errno, error.strerror, str(path)) from error
    return True


def as_folder(out: str | os.PathLike[str]) -> RunFolder:
    return out if isinstance(out, RunFolder) else RunFolder(out)
