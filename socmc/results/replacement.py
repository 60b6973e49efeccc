"""Putting a new run in the place of an old one, so that a kill at any moment leaves one of them whole.

The new run is written in a hidden folder. That folder's name says how far the replacement has come, and from the
second name on, the next writer completes it.
"""

import shutil
from pathlib import Path

from socmc.results import parquet, parts
from socmc.results.manifest import MANIFEST, read_manifest
from socmc.results.ownership import OwnedFiles

BEING_WRITTEN = ".socmc-new"
_WHOLE = ".socmc-whole"
"""The new run is whole, and the old one's files are being removed."""
_MOVING = ".socmc-moving"
"""The new run's files are being moved to their places. Its run.json goes last."""


def is_under_way(folder: Path) -> bool:
    return (folder / _WHOLE / MANIFEST).exists() or (folder / _MOVING / MANIFEST).exists()


def discard(folder: Path) -> None:
    """Remove a new run that is not whole. Its run.json goes first, so that the rest is never taken for a run."""
    if (new := folder / BEING_WRITTEN).exists():
        (new / MANIFEST).unlink(missing_ok=True)
        shutil.rmtree(new)


def commit(folder: Path, shown: Path) -> None:
    """Declare the new run whole, and put it in place. Messages call the folder `shown`."""
    new = read_manifest(folder / BEING_WRITTEN, shown)["written"]
    owned_files(folder, shown).refuse_to_replace((name, hashes[-1]) for name, hashes in new.items())
    (folder / BEING_WRITTEN).rename(folder / _WHOLE)
    complete(folder, shown)


def complete(folder: Path, shown: Path) -> None:
    """Each step may have been done before, wholly or in part."""
    if (folder / _WHOLE).exists():
        _remove_old(folder, shown)
        (folder / _WHOLE).rename(folder / _MOVING)
    if (folder / _MOVING).exists():
        _move_new(folder)


def owned_files(folder: Path, shown: Path) -> OwnedFiles:
    return OwnedFiles(folder, shown, read_manifest(folder, shown) if (folder / MANIFEST).exists() else {})


def _remove_old(folder: Path, shown: Path) -> None:
    """An old file that has a successor stays until that takes its place."""
    owned, new = owned_files(folder, shown), read_manifest(folder / _WHOLE, shown)["written"]
    for name, hashes in new.items():
        owned.make_way(name, hashes[-1])
    for name in owned.hashes.keys() - new.keys():
        owned.remove(name)
        for inner in Path(name).parents[:-1]:
            parts.remove_if_empty(folder / inner)
    if (folder / MANIFEST).exists():
        old = parts.sort_parts(folder, read_manifest(folder, shown))
        clear_unusable(old, owned)
        for part in old.usable:
            part.path.unlink()
        for path, _ in parts.unfinished_parts(folder):
            path.unlink()
    parts.remove_if_empty(folder / parts.FOLDER)


def clear_unusable(found: parts.SortedParts, owned: OwnedFiles) -> None:
    """Take them out of the folder of results. One that can still be read may be of use to its owner."""
    for path in found.repeated:
        path.unlink(missing_ok=True)
    for path in found.wrong:
        if parquet.is_readable(path):
            owned.move_aside(f"{parts.FOLDER}/{path.name}", "has been changed, or is from another run")
        else:
            path.unlink()


def _move_new(folder: Path) -> None:
    new = folder / _MOVING
    files = [path for path in new.rglob("*") if path.is_file() and not path.name.endswith(".tmp")]
    for path in sorted(files, key=lambda path: path == new / MANIFEST):
        place = folder / path.relative_to(new)
        place.parent.mkdir(parents=True, exist_ok=True)
        path.replace(place)
    shutil.rmtree(new)
