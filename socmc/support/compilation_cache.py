"""The folder in which JAX keeps compiled programs."""

import math
import os
import platform
import stat
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from socmc.errors import SocmcWarning
from socmc.support.atomic import replacing
from socmc.support.cores import cpu_features

_MOST_BYTES = 500_000_000
_LEAST_TIME_KEY, _LEAST_TIME_S = "jax_persistent_cache_min_compile_time_secs", 0.1
_CHECKED = ".checked"
"""A file whose time is that of the newest entry that has been found whole."""
_ZSTANDARD_MAGIC = b"\x28\xb5\x2f\xfd"


_folder: Path | None = None
"""The folder, once the command has checked that nobody else can write in it."""


def use_compilation_cache() -> None:
    """Keep compiled programs on disk: in SOCMC_CACHE, unless that is `off`, or else in the user's cache folder."""
    import jax

    global _folder
    if jax.config.jax_compilation_cache_dir:  # type: ignore[attr-defined]
        return
    if folder := prepared_folder():
        _folder = folder
        jax.config.update("jax_compilation_cache_dir", str(folder))
        jax.config.update(_LEAST_TIME_KEY, _LEAST_TIME_S)
        # An entry that another process is still writing, or a full disk, costs a compilation and nothing else.
        warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")


def is_in_use() -> bool:
    return _folder is not None


@contextmanager
def not_stored_by_jax() -> Iterator[None]:
    """For compiling a program that socmc stores itself."""
    import jax

    jax.config.update(_LEAST_TIME_KEY, math.inf)
    try:
        yield
    finally:
        jax.config.update(_LEAST_TIME_KEY, _LEAST_TIME_S)


def read_entry(key: str) -> bytes | None:
    """What `write_entry` has stored, if it is still there and whole."""
    with suppress(OSError, zlib.error):
        return zlib.decompress((_folder / f"socmc-{key}").read_bytes()) if _folder else None
    return None


def write_entry(key: str, content: bytes) -> None:
    """Store something that is slow to compute, beside JAX's own entries. `key` must cover all that decides it."""
    if _folder:
        with suppress(OSError), replacing(_folder / f"socmc-{key}") as temporary:
            temporary.write_bytes(zlib.compress(content, 1))


def prepared_folder() -> Path | None:
    """None if there is no usable folder. Every run then compiles."""
    chosen = os.environ.get("SOCMC_CACHE")
    if chosen == "off":
        return None
    with suppress(OSError, RuntimeError):
        root = Path(chosen or Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "socmc"))
        # Nodes of a cluster share a home, but not always a kind of CPU.
        cpu = cpu_features() or platform.node()
        folder = root / f"{platform.machine()}-{zlib.crc32(cpu.encode()):08x}"
        for path, holds_entries in ((root, False), (folder, True)):
            path.mkdir(parents=True, exist_ok=True, mode=0o700)
            if _others_can_write(path, holds_entries):
                warnings.warn(
                    f"Others can write in {path}, so its compiled programs are not run, and compiling takes longer. "
                    "Set SOCMC_CACHE to a folder of your own, or to off.",
                    SocmcWarning,
                    stacklevel=1,
                )
                return None
        _remove_damaged(folder)
        _trim(folder)
        return folder
    return None


def _others_can_write(folder: Path, holds_entries: bool) -> bool:
    """Under the sticky bit, others can add entries to a folder, but cannot replace a folder that is in it."""
    if os.name != "posix":
        return False
    status = folder.stat()
    if status.st_uid not in (0, os.geteuid()):
        return True
    if status.st_mode & stat.S_ISVTX and not holds_entries:
        return False
    group_writes = status.st_mode & stat.S_IWGRP and not _has_a_private_group(folder)
    return bool(group_writes or status.st_mode & stat.S_IWOTH)


def _has_a_private_group(folder: Path) -> bool:
    """Many systems give each user a group of their own, and let it write in every new folder."""
    try:
        return folder.group() == folder.owner()
    except KeyError:
        return False


def _files(folder: Path) -> list[tuple[os.stat_result, Path]]:
    """Newest first, with those in the subfolder of a GPU's autotuning. Other processes may delete some meanwhile."""
    found = []
    for path in folder.rglob("[!.]*"):
        with suppress(FileNotFoundError):
            if stat.S_ISREG((status := path.stat()).st_mode):
                found.append((status, path))
    return sorted(found, key=lambda pair: -pair[0].st_mtime_ns)


def _remove_damaged(folder: Path) -> None:
    """A killed run or a full disk leaves a truncated entry, which JAX would never write again."""
    stamp = folder / _CHECKED
    checked_ns = stamp.stat().st_mtime_ns if stamp.exists() else 0
    new = [pair for pair in _files(folder) if pair[0].st_mtime_ns > checked_ns and pair[1].name.endswith("-cache")]
    for _, path in new:
        with suppress(FileNotFoundError):
            if not _decompresses(path.read_bytes()):
                path.unlink()
    if new:
        stamp.touch()
        os.utime(stamp, ns=(new[0][0].st_mtime_ns,) * 2)


def _decompresses(entry: bytes) -> bool:
    """JAX compresses with Zstandard if that is installed, and else with zlib."""
    try:
        if entry.startswith(_ZSTANDARD_MAGIC):
            import zstandard

            zstandard.decompress(entry)
        else:
            zlib.decompress(entry)
    except Exception:  # Each library has its own.
        return False
    return True


def _trim(folder: Path) -> None:
    """Delete the oldest files beyond the size limit."""
    total = 0
    for status, path in _files(folder):
        total += status.st_size
        if total > _MOST_BYTES:
            path.unlink(missing_ok=True)
