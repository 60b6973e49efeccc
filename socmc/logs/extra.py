"""The libraries of the `formats` extra."""

import importlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from socmc.errors import InputError


def library(module: str, path: Path, kind: str, export: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f'{path}: this is {kind}. To read it, install {module} with pip install "socmc[formats]". Or {export}.'
        ) from None


@contextmanager
def reading(path: Path, kind: str, export: str) -> Iterator[None]:
    """These libraries raise whatever their parsing runs into."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        cause = f"{type(error).__name__}: {str(error)[:100]}"
        raise InputError(
            f"{path}: this is {kind}, but it cannot be read ({cause}). Copy it again, or {export}."
        ) from None
