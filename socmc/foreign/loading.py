"""Watching a user's Python code as it is loaded and tried: which files it reads, and in which version."""

import importlib.util
import os
import sys
import time
import traceback
from collections import defaultdict
from collections.abc import Hashable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from importlib.machinery import SourceFileLoader
from pathlib import Path
from types import CodeType
from typing import Any, NamedTuple

from socmc.foreign.python_worker import is_users_file
from socmc.support.provenance import file_hash

_READERS_FOR_THEMSELVES = ("linecache", "jax._src.compiler", "jax._src.compilation_cache")
"""These modules read the source for a warning, or a compiled program. Neither decides a result."""
_STARTED_S = time.time()

_watching: ContextVar[set[Path] | None] = ContextVar("watching", default=None)
_READ: defaultdict[Hashable, set[Path]] = defaultdict(set)
"""What each subject has read so far. It is kept, since a module is imported only once, and may keep what it read."""


class _Loaded(NamedTuple):
    spec: object
    """A module gets a new one whenever it is imported again."""
    digest: str


_LOADED: dict[tuple[str, Path], _Loaded] = {}


@contextmanager
def watching_reads(subject: Hashable = None) -> Iterator[None]:
    """Note the user's files that this block reads: for `subject`, and for each module that is being imported.

    The user's modules are compiled from their source, since `__pycache__` misses an edit within the same second.
    """
    _add_audit_hook()
    usual = SourceFileLoader.get_code

    def get_code(loader: SourceFileLoader, name: str) -> CodeType | None:
        if not is_users_file(loader.path):
            return usual(loader, name)
        path = Path(loader.path)
        _READ[name] = set()
        _LOADED[name, path] = _Loaded(_spec_of(name), file_hash(path))
        return compile(path.read_bytes(), loader.path, "exec", dont_inherit=True)

    token = _watching.set(_READ[subject] if subject else set())
    SourceFileLoader.get_code = get_code  # type: ignore[assignment, method-assign]
    try:
        yield
    finally:
        SourceFileLoader.get_code = usual  # type: ignore[method-assign]
        _watching.reset(token)


def files_read(subject: Hashable) -> set[Path]:
    return {path for path in _READ.get(subject, ()) if path.is_file()}


@cache
def _add_audit_hook() -> None:
    sys.addaudithook(_on_audit_event)


def _on_audit_event(event: str, details: tuple[Any, ...]) -> None:
    if event != "open" or (read := _watching.get()) is None or isinstance(details[0], int):
        return
    path = os.path.abspath(os.fsdecode(details[0]))
    is_for_writing = details[2] & (os.O_WRONLY | os.O_RDWR)
    if is_for_writing or not is_users_file(path):
        return
    callers = [
        (frame.f_globals.get("__name__"), frame.f_code.co_name) for frame, _ in traceback.walk_stack(sys._getframe())
    ]
    if not any(module in _READERS_FOR_THEMSELVES for module, _ in callers):
        being_imported = [_READ[module] for module, code in callers if code == "<module>" and module in _READ]
        for files in (read, *being_imported):
            files.add(Path(path))


def _spec_of(name: str) -> object:
    return getattr(sys.modules.get(name), "__spec__", None)


def hash_as_loaded(name: str, file: Path) -> str:
    """The hash that a module's file had when the module was imported."""
    if name not in sys.modules:
        return file_hash(file)
    known = _LOADED.get((name, file))
    if known is None or known.spec is not _spec_of(name):
        digest = "it was imported" if _was_edited_since_its_import(name, file) else file_hash(file)
        known = _LOADED[name, file] = _Loaded(_spec_of(name), digest)
    return known.digest


def _was_edited_since_its_import(name: str, file: Path) -> bool:
    """For a module that was imported unwatched. Importing it wrote its compiled file, so that must be the newer one."""
    if sys.dont_write_bytecode or type(getattr(sys.modules[name], "__loader__", None)) is not SourceFileLoader:
        return False
    with suppress(OSError):
        compiled_s = os.stat(importlib.util.cache_from_source(str(file))).st_mtime
        return name != "__main__" and max(compiled_s, _STARTED_S) < file.stat().st_mtime <= time.time()
    return False


def forget_modules_if_edited() -> None:
    """If any of the user's modules has been edited, all of them are imported anew when they are next needed."""
    loaded = {key: known for key, known in _LOADED.items() if key[0] != "__main__" and known.spec is _spec_of(key[0])}
    if any(not file.is_file() or file_hash(file) != known.digest for (_, file), known in loaded.items()):
        for name, file in loaded:
            sys.modules.pop(name, None)
            del _LOADED[name, file]
        importlib.invalidate_caches()
