"""The copies that a run keeps of its input files, so that it can be repeated from its folder alone."""

import hashlib
import itertools
import os
import sys
from pathlib import Path

from socmc.array_types import JsonObject
from socmc.results.folder import RunFolder
from socmc.support.provenance import FileHashes
from socmc.support.text_files import printable

FOLDER = "kept_inputs"
MOST_BYTES = 10_000_000
"""Of a larger file, only the hash is kept. Every job of a multirun has its own copies, and logs can be very large."""


class KeptInputs:
    """The files are read when this is made, so that an edit during a long task does not reach the copies."""

    def __init__(self, hashes: FileHashes) -> None:
        self._contents: dict[str, bytes] = {}
        self._files: dict[str, JsonObject] = {}
        for name, digest in hashes.items():
            path = Path(os.path.abspath(Path(name).expanduser()))
            if path.as_posix() not in self._files:
                self._files[path.as_posix()] = {"sha256": digest, "copy": self._copy(path, digest)}

    def _copy(self, path: Path, digest: str) -> str | None:
        """A hidden file, such as .env, may hold passwords. A run's folder is handed on, so it gets no copy of one."""
        if path.name.startswith(".") or not path.is_file() or path.stat().st_size > MOST_BYTES:
            return None
        content = path.read_bytes()
        if hashlib.sha256(content).hexdigest() != digest:
            return None
        folders = itertools.chain([FOLDER], (f"{FOLDER}/{number}" for number in itertools.count(2)))
        taken = {name.casefold() for name in self._contents}
        name = next(each for folder in folders if (each := f"{folder}/{printable(path.name)}").casefold() not in taken)
        self._contents[name] = content
        return name

    def record(self) -> JsonObject:
        """The entry of run.json. It has what is needed to put each file back where the study looks for it."""
        if not self._files:
            return {FOLDER: {"files": {}}}
        modules = [Path(name) for name in self._files if name.endswith(".py")]
        searched = dict.fromkeys(Path(os.path.abspath(folder)) for folder in (*sys.path, "."))
        python_path = [folder.as_posix() for folder in searched if any(file.is_relative_to(folder) for file in modules)]
        home = Path(os.path.expanduser("~")).as_posix()
        places = {"folder": Path.cwd().as_posix(), "home": home, "python_path": python_path}
        return {FOLDER: {"files": self._files, **places}}

    def store(self, folder: RunFolder) -> None:
        if self._contents:
            folder.write_copies(self._contents)
