"""What `run.json` records about the software and the inputs."""

import dataclasses
import hashlib
import platform
from collections.abc import Iterable, Mapping
from datetime import datetime
from importlib import metadata
from pathlib import Path
from typing import Any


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


def plain(value: Any) -> Any:
    """Nested settings as JSON's types."""
    if dataclasses.is_dataclass(value):
        names = [field.name for field in dataclasses.fields(value) if field.metadata.get("decides_results", True)]
        fields = {name: plain(getattr(value, name)) for name in names}
        return {"kind": type(value).__name__, **fields}
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, tuple | list):
        return [plain(item) for item in value]
    if hasattr(value, "tolist"):
        return value.tolist()
    return str(value) if isinstance(value, Path) else value


def devices(used: Iterable[Any]) -> dict[str, list[str]]:
    return {"devices": [f"{device.platform}:{device.id} ({device.device_kind})" for device in used]}
