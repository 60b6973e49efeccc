"""The user's own classes in a study: their names, and the files that decide what they do."""

import dataclasses
import hashlib
import os
import sys
from collections.abc import Hashable, Iterator, Mapping
from pathlib import Path
from types import CodeType, FunctionType, ModuleType

import numpy as np

from socmc.estimators.base import Estimator
from socmc.foreign import Firmware
from socmc.foreign.base import project_path
from socmc.foreign.imports import home_of, users_modules
from socmc.foreign.loading import files_read, hash_as_loaded
from socmc.foreign.python_worker import is_users_file
from socmc.profiles import Profile
from socmc.support.provenance import file_hash

COMPILER_VARIABLE = "CC"
_DIGITS = 16


def _records(value: object, key: str) -> Iterator[tuple[str, object]]:
    """Every dataclass instance in nested settings, with its dotted key."""
    inner: Mapping[object, object] = {}
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        yield key, value
        inner = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    elif isinstance(value, Mapping):
        inner = value
    elif isinstance(value, tuple | list):
        inner = dict(enumerate(value))
    for name, item in inner.items():
        if not isinstance(item, float | int | str | None):
            yield from _records(item, f"{key}.{name}" if key else str(name))


def _is_socmcs(cls: type) -> bool:
    return cls.__module__.partition(".")[0] == "socmc"


def own_objects(settings: object) -> dict[str, object]:
    """The objects of the user's own classes, such as estimators and loads, by their dotted keys."""
    return {key: value for key, value in _records(settings, "") if not _is_socmcs(type(value))}


def code_identity(settings: object) -> dict[str, str]:
    """What decides the user's code beside its files: each class's full name, and a compiler that `CC` chooses.

    A class from a notebook has no file, so a hash of its code follows its name.
    """
    found = {}
    for key, value in own_objects(settings).items():
        cls = type(value)
        found[key] = f"{cls.__module__}:{cls.__qualname__}"
        if code := _CodeWithoutFile(cls).text:
            found[key] += f" {hashlib.sha256(code.encode()).hexdigest()[:_DIGITS]}"
    compiles = any(
        isinstance(each, Firmware) and each.sources and not each.compiler for _, each in _records(settings, "")
    )
    if compiles and (compiler := os.environ.get(COMPILER_VARIABLE)):
        found[COMPILER_VARIABLE] = compiler
    return found


def reading_subject(value: object) -> Hashable:
    """Under this key, the files that an object reads are noted. Its texts are part of it, since they may be paths."""
    fields = dataclasses.fields(value) if dataclasses.is_dataclass(value) else ()
    texts = [str(item) for field in fields if isinstance(item := getattr(value, field.name), str | os.PathLike)]
    return type(value), *texts


def own_files(settings: object) -> dict[str, str]:
    """The hashes of the modules that the user's classes come from or import, and of the files that those read."""
    hashes: dict[str, str] = {}
    for value in own_objects(settings).values():
        cls = type(value)
        others = [*(base.__module__ for base in cls.__mro__), *_CodeWithoutFile(cls).modules]
        # An estimator or a load is the user's even if pip has installed it. A library's record inside one is not.
        installed = [cls.__module__] if isinstance(value, Estimator | Profile) else []
        modules = users_modules([*installed, *filter(_is_users_module, others)])
        read = files_read(reading_subject(value)).union(*map(files_read, modules))
        hashes |= {str(project_path(file)): file_hash(file) for file in sorted(read)}
        hashes |= {str(project_path(file)): hash_as_loaded(name, file) for name, file in sorted(modules.items())}
    return hashes


def _file_of(module: str | None) -> str | None:
    file = getattr(sys.modules.get(module or ""), "__dict__", {}).get("__file__")
    return file if file and Path(file).is_file() else None


def _is_users_module(name: str) -> bool:
    return bool((file := _file_of(name)) and is_users_file(file))


def _has_no_file(value: object) -> bool:
    home = home_of(value) or ""
    return not _file_of(home) and home.partition(".")[0] not in sys.stdlib_module_names - {"__main__"}


class _CodeWithoutFile:
    """The code of a class that was typed into a notebook, with the variables and functions that it uses."""

    def __init__(self, cls: type) -> None:
        self.modules: list[str] = []
        """The modules that this code uses."""
        self._seen: set[int] = set()
        self.text = "".join(self._described(base) for base in cls.__mro__ if _has_no_file(base))

    def _described(self, value: object) -> str:
        try:
            return self._described_by_kind(value)
        except Exception:  # A notebook's variable may hold anything, such as a tracer that JAX has finished with.
            return type(value).__name__

    def _described_by_kind(self, value: object) -> str:
        if isinstance(value, bool | int | float | str | bytes | None):
            return repr(value)
        if isinstance(value, staticmethod | classmethod | property):
            return self._described(value.fget if isinstance(value, property) else value.__func__)
        if hasattr(value, "dtype") and not isinstance(value, type | ModuleType):
            return repr(np.asarray(value).tolist())
        if isinstance(value, tuple | list):
            return repr([self._described(item) for item in value])
        if isinstance(value, set | frozenset):
            return repr(sorted(map(self._described, value)))
        if isinstance(value, Mapping):
            return repr({str(name): self._described(item) for name, item in value.items()})
        if isinstance(value, CodeType):
            return self._described((value.co_code, value.co_names, value.co_consts))
        return self._described_object(getattr(value, "__wrapped__", value))

    def _described_object(self, value: object) -> str:
        home, name = home_of(value), getattr(value, "__qualname__", "")
        if id(value) in self._seen:
            return str(name)
        self._seen.add(id(value))
        if not _has_no_file(value):
            self.modules += [home] if home else []
            return f"{home}.{name}"
        if isinstance(value, FunctionType):
            names = sorted(_names_in(value.__code__) & value.__globals__.keys())
            enclosed = [cell.cell_contents for cell in value.__closure__ or ()]
            used = {name: value.__globals__[name] for name in names}
            return self._described((value.__code__, value.__defaults__, value.__kwdefaults__, enclosed, used))
        members = {key: item for key, item in getattr(value, "__dict__", {}).items() if _is_written_by_hand(key)}
        return self._described(members if isinstance(value, type) else (type(value), members))


def _is_written_by_hand(member: str) -> bool:
    return not member.startswith(("__", "_abc_")) or member in ("__call__", "__post_init__")


def _names_in(code: CodeType) -> set[str]:
    inner = (_names_in(constant) for constant in code.co_consts if isinstance(constant, CodeType))
    return set(code.co_names).union(*inner)
