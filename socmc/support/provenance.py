"""What `run.json` records about the software and the inputs."""

import hashlib
import platform
from collections.abc import Iterable
from datetime import datetime
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import jax


def versions() -> dict[str, dict[str, str]]:
    packages = ("socmc", "jax", "jaxlib", "optax", "numpy", "scipy", "pandas", "pyarrow", "cvxpy")
    return {"versions": {"python": platform.python_version(), **{name: metadata.version(name) for name in packages}}}


def now() -> str:
    """The local time, with its offset from UTC."""
    return datetime.now().astimezone().isoformat(timespec="seconds")


def file_hashes(paths: Iterable[str | Path]) -> dict[str, str]:
    """The SHA-256 of each file."""
    hashes = {}
    for path in paths:
        with Path(path).expanduser().open("rb") as file:
            hashes[str(path)] = hashlib.file_digest(file, "sha256").hexdigest()
    return hashes


def devices(used: Iterable["jax.Device"]) -> dict[str, list[str]]:
    return {"devices": [f"{device.platform}:{device.id} ({device.device_kind})" for device in used]}
