"""What `run.json` records about the software and the inputs."""

import hashlib
import platform
import subprocess
import warnings
from collections.abc import Iterable, Mapping
from datetime import datetime
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING

from socmc.array_types import Json, JsonObject
from socmc.errors import SocmcWarning

if TYPE_CHECKING:
    import jax

FileHashes = Mapping[str, str]
"""The SHA-256 of each file, by its path."""

_PACKAGE = Path(__file__).parents[1]
_DIGITS = 12
"""So many hexadecimal digits name a commit, or a state of the source."""
_GIT_TIMEOUT_S = 5


def versions() -> JsonObject:
    packages = ("socmc", "jax", "jaxlib", "optax", "numpy", "scipy", "pandas", "pyarrow", "cvxpy")
    found = {"python": platform.python_version(), **{name: _version(name) for name in packages}}
    return {"versions": found, "socmc": this_socmc()}


@cache
def _version(package: str) -> str:
    return metadata.version(package)


def this_socmc() -> JsonObject:
    """Its version, its commit if that is known, and a hash of its source, which also shows a change by hand."""
    return {"version": _version("socmc"), "commit": _commit(), "source": source_hash()}


def socmc_text(stored: Mapping[str, Json] | None) -> str:
    """What `this_socmc` gave, in words."""
    if not stored:
        return "an earlier socmc, which recorded no commit"
    commit = f"commit {stored['commit'][:_DIGITS]}, " if stored.get("commit") else ""
    return f"socmc {stored.get('version')} ({commit}source {stored.get('source')})"


def is_this_socmc(stored: Mapping[str, Json] | None) -> bool:
    return bool(stored and stored.get("source") == source_hash())


@cache
def _commit() -> str | None:
    """setup.py writes it into a wheel. In a checkout, git knows it."""
    if (stamp := _PACKAGE / "commit.txt").is_file():
        return stamp.read_text(encoding="utf-8").strip()
    if not (_PACKAGE.parent / ".git").exists():
        return None
    try:
        command = ["git", "rev-parse", "HEAD"]
        done = subprocess.run(command, cwd=_PACKAGE, capture_output=True, text=True, timeout=_GIT_TIMEOUT_S, check=True)
    except (OSError, subprocess.SubprocessError):
        return None
    return done.stdout.strip()


@cache
def source_hash() -> str:
    """It is the same for a checkout and its wheel, on any system."""
    files = {path.relative_to(_PACKAGE).as_posix(): path for path in _PACKAGE.rglob("*.py")}
    digest = hashlib.sha256()
    for name in sorted(name for name in files if not name.startswith("conf/")):
        digest.update(files[name].read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:_DIGITS]


def now() -> str:
    """The local time, with its offset from UTC."""
    return datetime.now().astimezone().isoformat(timespec="seconds")


def file_hash(path: str | Path) -> str:
    with Path(path).expanduser().open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def file_hashes(paths: Iterable[str | Path]) -> dict[str, str]:
    return {str(path): file_hash(path) for path in paths}


def hashes_for_a_run(as_read: FileHashes) -> dict[str, str]:
    """The hashes that a run records of the files that were read for it.

    A file that has changed since gets an entry that no other version of it has. So these results are never taken for
    those of the file as it is now.
    """
    hashes = dict(as_read)
    for name, digest in as_read.items():
        if not Path(name).expanduser().is_file() or file_hash(name) != digest:
            hashes[name] = f"changed since {digest}"
            message = (
                f"{name} has changed since it was read, and this run uses it as it was. For the new version, make "
                "the Study again. If it is a module, restart Python first."
            )
            warnings.warn(message, SocmcWarning, stacklevel=3)
    return hashes


def devices(used: Iterable["jax.Device"]) -> dict[str, list[str]]:
    return {"devices": [f"{device.platform}:{device.id} ({device.device_kind})" for device in used]}
