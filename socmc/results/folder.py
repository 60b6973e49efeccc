"""The folder that `out` names: run.json, the parts of the results, and the files beside them."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path

import pandas as pd
import pyarrow as pa

from socmc.array_types import Json, JsonObject
from socmc.errors import InputError, check_flag, check_path
from socmc.results import parquet, parts, replacement
from socmc.results.counting import Tallies
from socmc.results.identity import IDENTITY_VERSION, differences_from, identity_version, run_id
from socmc.results.manifest import ELSEWHERE, FORMAT_VERSION, MANIFEST, read_manifest, write_manifest
from socmc.results.ownership import OwnedFiles, content_hash
from socmc.results.reader import Results
from socmc.results.shard import Shard
from socmc.results.writers import Writers
from socmc.support.atomic import left_by_a_kill, replacing
from socmc.support.provenance import is_this_socmc
from socmc.support.shell import setting, socmc_command
from socmc.support.text_files import printable
from socmc.support.wording import capped

_DIFFERENCES_SHOWN = 5
_UNSPLIT = Shard()


class RunFolder:
    """The folder of one run. Every function that has the argument `out` also takes a `RunFolder`.

    Every write is atomic. So a run that is killed leaves only whole files, and it can be resumed.

    Args:
        path: The path of the folder.
        overwrite: If True, the next run replaces the run that is stored there, once the new run is complete. Files that
            socmc did not write, or that have been changed since, are kept.
    """

    def __init__(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        self.path = check_path("out", path)
        self.overwrite = check_flag("overwrite", overwrite)
        self._root = self.path.absolute()
        self.location = self._root
        """Where the run's files are. While it is written to replace another run, that is a hidden folder."""
        self._writers = Writers(self._root, self.path)
        self._stamp: JsonObject = {}

    def __fspath__(self) -> str:
        return str(self.path)

    def __repr__(self) -> str:
        return f"RunFolder({str(self.path)!r})"

    # Who may write.

    def check(self, identity: JsonObject, inputs: Iterable[str] = ()) -> None:
        """Refuse the folder unless it is new, empty, or holds the run that `identity` describes. Writes nothing.

        `inputs` are the files that the run reads, which overwriting must spare.
        """
        nearest = next(path for path in (self._root, *self._root.parents) if os.path.exists(path))
        if not nearest.is_dir():
            raise InputError(f"out: {nearest} is a file, not a folder. {ELSEWHERE}")
        if not os.access(nearest, os.R_OK | os.W_OK | os.X_OK):
            raise InputError(f"out: no permission to write in {nearest}. {ELSEWHERE}")
        # The names are listed first, since another shard writes run.json before any other file.
        names = sorted(path.name for path in self.location.glob("[!.]*"))
        if not self.holds_a_run():
            if names:
                raise InputError(
                    f"out: {self.path} holds files that are not a socmc run, such as {names[0]}. {ELSEWHERE}"
                )
        elif self.resumes() and not self._has_begun_to_replace(identity):
            self._check_same(identity)
        else:
            self._check_keeps(inputs)

    def _check_same(self, identity: JsonObject) -> None:
        stored = self.info()
        if identity_version(stored) > IDENTITY_VERSION:
            raise InputError(
                f"out: a later socmc began the run in {self.path}, and this one cannot tell whether it is the same. "
                "Upgrade socmc, or give another folder with out=PATH."
            )
        if lines := differences_from(stored, identity):
            raise self.different_run(lines)

    def different_run(self, differences: list[str]) -> InputError:
        advice = (
            "Give another folder with out=PATH, or replace that run with overwrite=true "
            "(in Python, out=RunFolder(PATH, overwrite=True))."
        )
        lines = [f"out: {self.path} holds a different run:", *capped(differences, _DIFFERENCES_SHOWN)]
        return InputError("\n  ".join(lines) + f"\n{advice}")

    def _check_keeps(self, inputs: Iterable[str]) -> None:
        doomed = {(self.location / name).resolve() for name in self._owned().hashes}
        for name in inputs:
            if Path(name).expanduser().resolve() in doomed:
                raise InputError(f"overwrite: that would delete {name}, which this run reads. {ELSEWHERE}")

    def check_may_write(self, names: Iterable[str]) -> None:
        """Refuse the folder if a file of one of these names is the user's."""
        self._owned().refuse_to_replace((name, None) for name in names)

    def in_use(self) -> AbstractContextManager[None]:
        """`reserve` is called inside such a block, and lasts until the outermost one ends."""
        return self._writers.in_use()

    def reserve(self, identity: JsonObject, inputs: Iterable[str] = (), shard: Shard = _UNSPLIT) -> None:
        """Check the folder, and keep out every other run that would disturb this one."""
        self.complete_replacement()
        self.check(identity, inputs)
        try:
            self._writers.join(shard)
        except OSError as error:
            raise InputError(f"out: cannot write in {self.path}: {error.strerror}. {ELSEWHERE}") from error
        with self.updating():
            self.check(identity, inputs)  # Another run may have ended meanwhile.
            begin_anew = shard.count == 1 and not self._has_begun_to_replace(identity)
            if begin_anew:
                replacement.discard(self._root)
            for path, name in left_by_a_kill(self._root):
                if not name.startswith("part-"):
                    path.unlink(missing_ok=True)

    @contextmanager
    def updating(self) -> Iterator[None]:
        """No other process changes run.json, or the files beside it, during this block."""
        with self._writers.updating():
            replacement.complete(self._root, self.path)
            yield

    # Replacing a run.

    def complete_replacement(self) -> None:
        """Finish moving a new run into place, if that was interrupted."""
        if replacement.is_under_way(self._root):
            with self._writers.updating():
                replacement.complete(self._root, self.path)

    def has_unfinished_replacement(self) -> bool:
        return (self._root / replacement.BEING_WRITTEN / MANIFEST).exists()

    def _has_begun_to_replace(self, identity: JsonObject) -> bool:
        """Whether this socmc was writing this very run, to replace the stored one, when it was stopped."""
        if self.location != self._root or not self.has_unfinished_replacement():
            return False
        begun = read_manifest(self._root / replacement.BEING_WRITTEN, self.path)
        return is_this_socmc(begun.get("socmc")) and not differences_from(begun, identity)

    def replaces_a_run(self, identity: JsonObject) -> bool:
        return self.holds_a_run() and (not self.resumes() or self._has_begun_to_replace(identity))

    @contextmanager
    def replacing_run(self, *, can_resume: bool = False) -> Iterator[None]:
        """What is written in this block takes the place of the stored run, but only if the block succeeds."""
        self.location = self._root / replacement.BEING_WRITTEN
        try:
            self.location.mkdir(exist_ok=True)
            yield
            with self.updating():
                replacement.commit(self._root, self.path)
        finally:
            self.location = self._root
            if not can_resume:
                replacement.discard(self._root)

    @contextmanager
    def resumable_run(self, identity: JsonObject, inputs: Iterable[str], shard: Shard) -> Iterator[None]:
        """Reserve the folder for a run that stores its parts as it goes. It is written inside this block."""
        if self.overwrite and shard.count > 1:
            raise InputError("overwrite: each shard would delete the others' work. Remove the folder, or give another.")
        self.reserve(identity, inputs, shard)
        if not self.replaces_a_run(identity):
            yield
            return
        if shard.count > 1:
            raise InputError(f"shard.count: this run has begun to replace the one in {self.path}. Finish it unsplit.")
        self.remove("junit.xml")  # An earlier outcome must not outlive a run that is then killed.
        with self.replacing_run(can_resume=True):
            yield

    # run.json.

    def holds_a_run(self) -> bool:
        return (self.location / MANIFEST).exists()

    def resumes(self) -> bool:
        """Whether the next run goes on from one that is stored."""
        return self.holds_a_run() and (not self.overwrite or self.location != self._root)

    def claim(self, identity: JsonObject, info: JsonObject) -> None:
        """Check the folder, then create it and its run.json."""
        with self.in_use():
            if not self._writers.has_joined:
                self.reserve(identity, info.get("inputs", ()))
            if self.replaces_a_run(identity):
                replacement.discard(self._root)
                with self.replacing_run():
                    self._write_first_info(identity, info)
            else:
                self._write_first_info(identity, info)

    def _write_first_info(self, identity: JsonObject, info: JsonObject) -> None:
        with self.updating():
            own: JsonObject = {"run_id": run_id(identity), "written": self._owned().hashes}
            if self.holds_a_run():
                self._check_same(identity)
                stored = self.info()
                own["run_id"] = stored.get("run_id", own["run_id"])
                own["has_unstamped_parts"] = parts.takes_unstamped_parts(stored)
            versions = {"format_version": FORMAT_VERSION, "identity_version": IDENTITY_VERSION}
            write_manifest(self.location, {**versions, "identity": identity, **info, **own})
        self._stamp = _stamp_of({**info, **own})

    def update(self, **info: Json) -> None:
        """Add or replace top-level entries of run.json."""
        with self.updating():
            write_manifest(self.location, self.info() | info)

    def info(self) -> JsonObject:
        """Read the record of the run.

        Returns:
            The contents of `run.json`, as a dictionary.
        """
        if replacement.is_under_way(self._root):
            command = socmc_command(["task=report", setting("out", self.path)])
            raise InputError(f"out: a new run in {self.path} is whole, but not yet in place. To finish that: {command}")
        return read_manifest(self.location, self.path)

    # The results.

    def parts(self) -> parts.SortedParts:
        return parts.sort_parts(self.location, self.info() if self.holds_a_run() else {})

    def missing(self, total: int, chunk: int) -> list[tuple[int, int]]:
        """The `[start, stop)` ranges, each of at most `chunk` scenarios, still to compute.

        Parts that are damaged, that are of another run, or that repeat another part's scenarios, are taken out.
        """
        found = self.parts()
        if found.repeated or found.wrong:
            with self.updating():
                replacement.clear_unusable(self.parts(), self._owned())
        gaps = found.gaps(total)
        return [(start, min(start + chunk, end)) for begin, end in gaps for start in range(begin, end, chunk)]

    def set_results_aside(self) -> Path:
        """Move the results, and all that was made from them, to a folder that opens as a run. Returns that folder."""
        with self.updating():
            owned = self._owned()
            names = [f"{parts.FOLDER}/{part.path.name}" for part in parts.named_as_parts(self.location)]
            return owned.move_run_aside([*names, *(name for name in owned.hashes if "/" not in name)])

    def gaps(self, total: int) -> list[tuple[int, int]]:
        """The ranges of scenarios that no whole part holds."""
        return self.parts().gaps(total)

    def left_to_compute(self, total: int, shard: Shard) -> list[tuple[int, int]]:
        """The ranges that the shard has still to store. Parts of it that a killed process was writing are removed."""
        begin, end = shard.span(total)
        within_shard = [(max(start, begin), min(stop, end)) for start, stop in self.missing(total, total)]
        for path, start in parts.unfinished_parts(self.location):
            if begin <= start < end:
                path.unlink(missing_ok=True)
        return [(start, stop) for start, stop in within_shard if start < stop]

    def is_complete(self, total: int, shard: Shard) -> bool:
        """For a shard that has stored all its own parts."""
        has_gaps = bool(self.gaps(total))
        if has_gaps and shard.count == 1:
            raise InputError(f"out: some results in {self.path} were removed while the run went on. Run it again.")
        return not has_gaps

    def write_part(self, start: int, stop: int, table: pa.Table, counted: Mapping[str, Tallies] | None = None) -> None:
        """Store the rows of every estimator for scenarios `[start, stop)`, with their tallies."""
        parts.write_part(self.location, start, stop, table, self._stamp or _stamp_of(self.info()), counted or {})

    def results(self) -> Results:
        """A reader of the parts that are whole now."""
        usable = self.parts().usable
        if not usable:
            raise InputError(f"out: {self.path} holds no results yet. Run the command that started it again.")
        return Results(usable)

    # The other files.

    def write_table(self, name: str, frame: pd.DataFrame) -> None:
        """Store `frame` as `<name>.parquet`."""
        table = pa.Table.from_pandas(pd.DataFrame(frame), preserve_index=False)  # The new frame has no attrs to store.
        self._write(f"{name}.parquet", lambda path: parquet.write(table, path))

    def write_text(self, name: str, text: str) -> Path:
        """Store `text` as the file `name`."""
        self._write(name, lambda path: path.write_text(printable(text), encoding="utf-8"))
        return self.path / name

    def write_copies(self, contents: Mapping[str, bytes]) -> None:
        """Store these files, by their names. Firmware has hundreds, so run.json is written once for them all."""
        with self.updating():
            owned = self._owned()
            for name, content in contents.items():
                owned.make_way_for(name, content)
            self.update(written=owned.hashes)
            for name, content in contents.items():
                (self.location / name).parent.mkdir(parents=True, exist_ok=True)
                with replacing(self.location / name, scratch=self.location) as temporary:
                    temporary.write_bytes(content)

    def _write(self, name: str, write: Callable[[Path], object]) -> None:
        path = self.location / name
        path.parent.mkdir(parents=True, exist_ok=True)
        with self.updating(), replacing(path, scratch=self.location) as temporary:
            write(temporary)
            if self.holds_a_run():
                owned = self._owned()
                owned.make_way_for(name, temporary.read_bytes())
                self.update(written=owned.hashes)

    def remove(self, name: str) -> None:
        with self.updating():
            self._owned().remove(name)

    def _owned(self) -> OwnedFiles:
        return replacement.owned_files(self.location, self.path)

    def has_table(self, name: str) -> bool:
        """Say whether the run has stored a table.

        Args:
            name: The name of the table, without `.parquet`.

        Returns:
            True if `<name>.parquet` has been written.
        """
        return (self.location / f"{name}.parquet").is_file()

    def is_as_written(self, name: str) -> bool:
        """Whether the file is there, and is the one that this run wrote."""
        path = self.location / name
        return path.is_file() and content_hash(path.read_bytes(), name) in self._owned().hashes.get(name, ())

    def read_table(self, name: str) -> pd.DataFrame:
        """Read one of the run's tables.

        Args:
            name: The name of the table without `.parquet`, such as `summary`. `results` reads all the parts of the
                results.

        Returns:
            The table.
        """
        if name == "results":
            return self.results().where(None)
        try:
            return parquet.read(self.location / f"{name}.parquet").to_pandas()
        except (OSError, pa.ArrowException, UnicodeError) as error:
            path = self.path / f"{name}.parquet"
            raise InputError(f"out: {path} is missing or damaged. Run the command that made it again.") from error


def _stamp_of(info: JsonObject) -> JsonObject:
    """A shard's parts carry its requirements, since its run.json may be lost when folders are copied together."""
    require = {"require": info.get("require", {})} if info.get("shards", 1) > 1 else {}
    return {"run_id": info.get("run_id"), "revisions": parts.revisions_in(info), **require}


def as_folder(out: str | os.PathLike[str]) -> RunFolder:
    return out if isinstance(out, RunFolder) else RunFolder(out)
