"""Who may write in a run's folder: one run, or shards of one sweep that have no scenario in common."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from socmc.errors import InputError, SocmcWarning
from socmc.results.shard import Shard
from socmc.support.locks import FileLock

_WRITER = re.compile(r"\.socmc-writer-(\d+)-of-(\d+)\.lock")


class Writers:
    """There are two kinds of lock. Each writer holds its own while it runs, and another that would disturb it is
    refused. The lock for updating is held only while the files that shards share are changed, and others wait for it.
    """

    def __init__(self, folder: Path, shown: Path) -> None:
        self._folder = folder
        self._shown = shown
        self._own: FileLock | None = None
        self._is_in_use = self._is_updating = False
        self._created: list[Path] = []

    @property
    def has_joined(self) -> bool:
        return self._own is not None

    @contextmanager
    def in_use(self) -> Iterator[None]:
        """A writer's lock lasts until the outermost of these blocks ends. A new folder that stayed empty then goes."""
        was_in_use, self._is_in_use = self._is_in_use, True
        try:
            yield
        finally:
            self._is_in_use = was_in_use
            if not was_in_use:
                self._leave()

    @contextmanager
    def updating(self) -> Iterator[None]:
        if self._is_updating:
            yield
            return
        lock = FileLock(self._folder / ".socmc-update.lock")
        lock.take()
        self._is_updating = True
        try:
            yield
        finally:
            self._is_updating = False
            lock.release()

    def join(self, shard: Shard) -> None:
        """Become a writer of this shard's scenarios. A run that is not split is shard 0 of 1."""
        assert self._is_in_use
        if self._own:
            return
        self._created = [path for path in (self._folder, *self._folder.parents) if not path.exists()]
        self._folder.mkdir(parents=True, exist_ok=True)
        with self.updating():
            for path in self._folder.glob(".socmc-writer-*.lock"):
                self._refuse_if_disturbed(path, shard)
            self._own = FileLock(self._folder / f".socmc-writer-{shard.index}-of-{shard.count}.lock")
            self._own.take()
        if not self._own.is_supported:
            message = (
                f"out: the file system of {self._shown} has no locks. Start no other run in that folder meanwhile."
            )
            warnings.warn(message, SocmcWarning, stacklevel=1)

    def _refuse_if_disturbed(self, path: Path, shard: Shard) -> None:
        """A lock that a dead process left is removed."""
        match = _WRITER.fullmatch(path.name)
        if not match or not shard.overlaps(other := Shard(int(match[1]), int(match[2]))):
            return
        lock = FileLock(path)
        if not lock.try_to_take():
            who = "another run" if other.count == 1 else f"shard {other.index} of {other.count}"
            raise InputError(
                f"out: {who} is writing in {self._shown} ({lock.holder()}). "
                "Wait until it ends, or give another folder with out=PATH."
            )
        lock.release()

    def _leave(self) -> None:
        if self._own:
            self._own.release()
        with suppress(OSError):
            for folder in self._created:
                folder.rmdir()
        self._own, self._created = None, []
