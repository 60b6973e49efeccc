"""Writing a file so that a reader sees all of it or none of it."""

import os
import re
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

_TEMPORARY = re.compile(r"\.(?P<name>.+)\.[0-9a-f]+\.tmp")


@contextmanager
def replacing(path: Path, scratch: Path | None = None) -> Iterator[Path]:
    """Yield a temporary path that becomes `path` if the block succeeds.

    It is a hidden file in the folder `scratch`, or else beside `path`.
    """
    temporary = (scratch or path.parent) / f".{path.name}.{uuid.uuid4().hex}.tmp"
    try:
        yield temporary
        with temporary.open("r+b") as file:
            os.fsync(file.fileno())
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


def left_by_a_kill(folder: Path) -> Iterator[tuple[Path, str]]:
    """The temporary files in a folder, each with the name that it was to get."""
    for path in folder.glob(".*.tmp"):
        if match := _TEMPORARY.fullmatch(path.name):
            yield path, match["name"]


def save_text(path: Path, text: str) -> None:
    """Write a file that the user has named. A link to it stays a link, and the file keeps its permissions."""
    if path.exists() and not path.is_file():  # A device or a pipe cannot be replaced.
        path.write_text(text, encoding="utf-8")
        return
    with replacing(path.resolve()) as temporary:
        temporary.write_text(text, encoding="utf-8")
        if path.exists():
            shutil.copymode(path, temporary)
