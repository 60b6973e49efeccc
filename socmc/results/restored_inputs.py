"""Putting a run's input files back around its study, in a temporary folder."""

import os
import re
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import chdir, contextmanager, nullcontext, suppress
from pathlib import Path, PurePosixPath, PureWindowsPath

from socmc.array_types import Json, JsonObject
from socmc.errors import InputError
from socmc.results import kept_inputs
from socmc.results.folder import RunFolder
from socmc.support.provenance import file_hash

_BEFORE_A_PATH = r"(?:^-\w+?|^|[ =,@])"
"""A path may begin a text, or follow a compiler's flag, or a word as in the step "Drive FILE"."""
_DRIVE = re.compile("[A-Za-z]:/|//")


class RestoredInputs:
    """Each file lies below `root` at the whole path that it had. So one still finds another by a relative path."""

    def __init__(self, root: Path, kept: JsonObject) -> None:
        self._root = root
        self._kept = kept
        self.folder = self.place(kept.get("folder", "/"))
        """It stands for the folder that the run was started in."""
        self.python_path = [str(self.place(folder)) for folder in kept.get("python_path", ())]

    def place(self, path: str) -> Path:
        """No path leads out of the root, whoever wrote the run.json."""
        steps = [step.replace(":", "") for step in re.split(r"[/\\]", path)]
        return self._root.joinpath(*(step for step in steps if step.strip(". ")))

    def relocated(self, value: Json) -> Json:
        """Stored settings, with the paths in them changed to those of the restored files."""
        if isinstance(value, dict):
            is_cell = value.get("kind") == "Cell"  # Its texts only describe it.
            return value if is_cell else {key: self.relocated(item) for key, item in value.items()}
        if isinstance(value, list):
            return list(map(self.relocated, value))
        return self._relocated_text(value) if isinstance(value, str) else value

    def _relocated_text(self, text: str) -> str:
        files = [PurePosixPath(name) for name in self._kept["files"]]
        if _DRIVE.match(self._kept.get("folder", "")):
            text = text.replace("\\", "/")
        if text.startswith("~/") and files:
            text = self._kept["home"] + text[1:]
        parents = {str(file.parent) for file in files}
        above = {str(folder) for file in files for folder in file.parents[:-1]}
        for folder in sorted(above, key=len, reverse=True):
            found = re.search(rf"{_BEFORE_A_PATH}({re.escape(folder)})(/.*|,.*|)$", text)
            if found and (folder in parents or "*" in found[2] or not found[2].strip("/")):
                return text[: found.start(1)] + self.place(folder).as_posix() + found[2]
        return text


@contextmanager
def restored_inputs(run: RunFolder, *, needs_all: bool = True) -> Iterator[RestoredInputs]:
    """In this block, the current folder is that of the restored files. Python's path is put back afterwards.

    Without `needs_all`, a file that cannot be found is left out.
    """
    info = run.info()
    kept = info.get(kept_inputs.FOLDER) or _of_an_earlier_release(info)
    deciding = set(info["identity"].get("files", info.get("inputs", {})).values())
    with tempfile.TemporaryDirectory(prefix="socmc-", ignore_cleanup_errors=True) as root:
        restored = RestoredInputs(Path(root).resolve(), kept)
        restored.folder.mkdir(parents=True, exist_ok=True)
        for name, entry in kept["files"].items():
            may_be_missing = not needs_all or entry["sha256"] not in deciding
            with suppress(InputError) if may_be_missing else nullcontext():
                source = _source(run, name, entry)
                restored.place(name).parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(source, restored.place(name))
        usual = list(sys.path)
        sys.path[:] = map(os.path.abspath, usual)  # Or "" would let a stored file pass for a library.
        try:
            with chdir(restored.folder):
                yield restored
        finally:
            sys.path[:] = usual


def _of_an_earlier_release(info: JsonObject) -> JsonObject:
    """It kept no copies, so the files are looked for from the current folder."""
    hashes = info["identity"].get("files", info.get("inputs", {}))
    files = {Path(name).expanduser().absolute().as_posix(): {"sha256": digest} for name, digest in hashes.items()}
    folder = Path.cwd().as_posix()
    return {"files": files, "folder": folder, "home": Path.home().as_posix(), "python_path": [folder]}


def _source(run: RunFolder, name: str, entry: JsonObject) -> Path:
    """The kept copy, or else the original, or a file of its name beside the run. It must have the stored hash."""
    base_name = PureWindowsPath(name).name
    copies = [run.location / entry["copy"]] if entry.get("copy") else []
    places = [*copies, run.location / kept_inputs.FOLDER / base_name, Path(name), Path(base_name)]
    present = [path for path in places if path.is_file()]
    if found := next((path for path in present if file_hash(path) == entry["sha256"]), None):
        return found
    why = f"{present[0]} has other contents" if present else "it is not in the run's folder"
    raise InputError(
        f"the run in {run.path} read {name}, and {why}. Its SHA-256 was {entry['sha256']}. "
        f"Put that file in {run.path / kept_inputs.FOLDER}, as {base_name}."
    )
