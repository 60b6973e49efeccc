"""Using a library that is installed only with `socmc[formats]`, and turning its failures into messages."""

import importlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

from socmc.errors import InputError


class OptionalLibrary(NamedTuple):
    module: str
    kind: str
    """The kind of file that it reads, in words that can follow "this is"."""
    alternative: str
    """What the user can do if it fails, in words that can follow "or"."""

    def imported(self, path: Path) -> ModuleType:
        """Import the library in order to read this file. If it is missing, say how to install it."""
        try:
            return importlib.import_module(self.module)
        except ImportError:
            raise InputError(
                f"{path}: this is {self.kind}. To read it, install {self.module} with "
                f'pip install "socmc[formats]". Or {self.alternative}.'
            ) from None

    @contextmanager
    def reading(self, path: Path) -> Iterator[None]:
        """Report any exception as a broken file, because these libraries have no exception of their own for that."""
        try:
            yield
        except (InputError, MemoryError):
            raise
        except Exception as error:
            cause = f"{type(error).__name__}: {str(error)[:100]}"
            raise InputError(
                f"{path}: this is {self.kind}, but it cannot be read ({cause}). Copy it again, or {self.alternative}."
            ) from None
