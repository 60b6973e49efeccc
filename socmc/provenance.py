"""What `run.json` records about the software and the inputs."""

import hashlib
import platform
from collections.abc import Iterable
from importlib import metadata
from pathlib import Path


def versions() -> dict[str, dict[str, str]]:
    packages = ("socmc", "jax", "jaxlib", "numpy", "scipy", "pandas", "pyarrow", "cvxpy")
    return {"versions": {"python": platform.python_version(), **{name: metadata.version(name) for name in packages}}}


def file_hashes(paths: Iterable[str | Path]) -> dict[str, str]:
    """The SHA-256 of each file."""
    hashes = {}
    for path in paths:
        with open(path, "rb") as file:
            hashes[str(path)] = hashlib.file_digest(file, "sha256").hexdigest()
    return hashes
