"""Which files in a run's folder are as socmc wrote them. No other file is ever deleted or written over.

run.json has their hashes, under `written`.
"""

import hashlib
import itertools
import shutil
import warnings
from collections.abc import Iterable
from pathlib import Path, PurePosixPath

from socmc.array_types import JsonObject
from socmc.errors import InputError, SocmcWarning
from socmc.results import parquet
from socmc.results.manifest import MANIFEST

MOVED_ASIDE = "moved_aside"
_A_SWEEPS_FILES = ("report.html", "junit.xml", "summary.parquet", "traces.parquet", "load.parquet")
"""An earlier release listed the other files in run.json, as `outputs`, but not these."""
_HASHES_KEPT = 2
"""The hash is recorded before the file is replaced. So after a kill, the file may still be the one before."""


def content_hash(content: bytes, name: str) -> str:
    """Git on Windows changes the ends of a text's lines, and that is no edit."""
    return hashlib.sha256(content if name.endswith(".parquet") else content.replace(b"\r\n", b"\n")).hexdigest()


def is_derived(name: str) -> bool:
    """Whether the file only shows a run. Any other, such as gains.yaml or exported C, is one that users build on."""
    return name.endswith(".parquet") or name in (*_A_SWEEPS_FILES, "output.txt", "samples.csv") or "/" in name


class OwnedFiles:
    """`folder` holds the run whose run.json is `info`. Messages call that folder `shown`."""

    def __init__(self, folder: Path, shown: Path, info: JsonObject) -> None:
        self._folder = folder
        self._shown = shown
        recorded = info["written"] if "written" in info else self._of_an_earlier_release(info)
        self.hashes: dict[str, list[str]] = {
            name: list(each) for name, each in recorded.items() if self._is_inside(name)
        }
        """By the file's name. The list is empty if it is not known whether the user has changed the file."""

    def _of_an_earlier_release(self, info: JsonObject) -> dict[str, list[str]]:
        """Such a release stored no hashes. Its tables and reports are taken to be unchanged."""
        names = [*_A_SWEEPS_FILES, *info.get("outputs", ())] if info else []
        hashes = {}
        for name in names:
            if (path := self._folder / name).is_file():
                hashes[name] = [content_hash(path.read_bytes(), name)] if is_derived(name) else []
        return hashes

    def _is_inside(self, name: str) -> bool:
        """A run.json may come from anybody, and must not lead to a file outside its folder."""
        return (self._folder / name).parent.resolve().is_relative_to(self._folder.resolve())

    def make_way_for(self, name: str, content: bytes) -> None:
        """As `make_way`, and note the hash of the file that is about to be written."""
        digest = content_hash(content, name)
        self.make_way(name, digest)
        earlier = [each for each in self.hashes.get(name, []) if each != digest]
        self.hashes[name] = [*earlier, digest][-_HASHES_KEPT:]

    def is_users(self, name: str, new_hash: str | None = None) -> bool:
        """Whether a file of this name is there, and something of the user's would be lost with it."""
        path = self._folder / name
        if not path.is_file():
            return path.is_symlink() or path.exists()
        if content_hash(path.read_bytes(), name) in (*self.hashes.get(name, ()), new_hash):
            return False
        is_damaged_table = name in self.hashes and path.suffix == ".parquet" and not parquet.is_readable(path)
        return not is_damaged_table

    def refuse_to_replace(self, new_hashes: Iterable[tuple[str, str | None]]) -> None:
        """A file of the user's that they build on must stay under its name. So the run is refused."""
        for name, new_hash in new_hashes:
            is_unknown = self.hashes.get(name) == []
            if not is_derived(name) and not is_unknown and self.is_users(name, new_hash):
                why = "has been changed since socmc wrote it" if name in self.hashes else "was not written by socmc"
                raise InputError(
                    f"out: {self._shown / name} {why}, and this run would replace it. "
                    "Rename or remove that file, or give another folder with out=PATH."
                )

    def make_way(self, name: str, new_hash: str | None = None) -> None:
        """Move the file of this name aside, if it is the user's."""
        if self.is_users(name, new_hash):
            self.move_aside(name, "may have been changed since socmc wrote it")

    def remove(self, name: str) -> None:
        """A changed file is kept. It stays in its place, unless it could be taken for a part of the next run."""
        if not self.is_users(name):
            (self._folder / name).unlink(missing_ok=True)
        elif is_derived(name):
            self.make_way(name)

    def move_aside(self, name: str, reason: str) -> None:
        numbered = (PurePosixPath(MOVED_ASIDE, str(number), name) for number in itertools.count(1))
        place = next(each for each in numbered if not (self._folder / each).exists())
        (self._folder / place).parent.mkdir(parents=True, exist_ok=True)
        (self._folder / name).rename(self._folder / place)
        message = f"out: {self._shown / name} {reason}. It is kept as {self._shown / place}."
        warnings.warn(message, SocmcWarning, stacklevel=1)

    def move_run_aside(self, names: Iterable[str]) -> Path:
        """Move these files to a new folder, with a copy of run.json. Returns that folder as messages call it."""
        numbered = (PurePosixPath(MOVED_ASIDE, str(number)) for number in itertools.count(1))
        place = next(each for each in numbered if not (self._folder / each).exists())
        (self._folder / place).mkdir(parents=True)
        shutil.copyfile(self._folder / MANIFEST, self._folder / place / MANIFEST)
        for name in names:
            if (self._folder / name).is_file():
                (self._folder / place / name).parent.mkdir(exist_ok=True)
                (self._folder / name).rename(self._folder / place / name)
        return self._shown / place
