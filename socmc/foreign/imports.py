"""Finding all the modules of the user's that their Python code imports, also inside its functions."""

import ast
import importlib.util
import sys
from collections.abc import Iterable, Iterator, Sequence
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from types import ModuleType

from socmc.foreign.python_worker import is_users_file


def users_modules(roots: Iterable[str], search_path: Sequence[str] | None = None) -> dict[str, Path]:
    """The files of these modules and of the user's modules that they lead to, by the modules' names.

    A module is the user's if it is not installed, or if it is in the same package as one of `roots`. Nothing is
    imported. With `search_path`, the modules are those that another process would find there.
    """
    waiting = list(roots)
    own_packages = {name.partition(".")[0] for name in waiting}
    seen, files = set(), {}
    while waiting:
        name = waiting.pop()
        if name in seen or name.partition(".")[0] == "socmc":
            continue
        seen.add(name)
        file = _file_of(name, search_path)
        if file and (name.partition(".")[0] in own_packages or is_users_file(str(file))):
            files[name] = file
            waiting += _named_in_source(name, file)
            waiting += _among_globals(name) if search_path is None else ()
        if "." in name:
            waiting.append(name.rpartition(".")[0])
    return files


def _file_of(name: str, search_path: Sequence[str] | None) -> Path | None:
    if search_path is None and name in sys.modules:
        origin = getattr(sys.modules[name], "__dict__", {}).get("__file__")
    else:
        origin = getattr(_spec_of(name, search_path), "origin", None)
    return Path(origin) if origin and Path(origin).is_file() else None


def _spec_of(name: str, search_path: Sequence[str] | None) -> ModuleSpec | None:
    """`importlib.util.find_spec` would import the packages above a module."""
    package, _, last = name.rpartition(".")
    if package:
        folders = getattr(_spec_of(package, search_path), "submodule_search_locations", None)
        return PathFinder.find_spec(last, list(folders)) if folders else None
    if search_path and (spec := PathFinder.find_spec(name, search_path)):
        return spec
    try:
        return importlib.util.find_spec(name)
    except (ImportError, ValueError):
        return None


def _named_in_source(name: str, file: Path) -> Iterator[str]:
    """Whatever an import statement names. Some of these names are functions or classes, and lead to no file."""
    try:
        tree = ast.parse(file.read_bytes())
    except (SyntaxError, ValueError):  # It is a compiled module, or one that cannot be imported.
        return
    package = name.split(".") if file.stem == "__init__" else name.split(".")[:-1]
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            above = package[: len(package) + 1 - node.level] if node.level else []
            base = [*above, node.module] if node.module else above
            yield from (".".join([*base, alias.name]) for alias in node.names)


def _among_globals(name: str) -> Iterator[str]:
    """The modules that a loaded module's variables come from. This finds those that were imported by a computed name.

    A package's own modules are left out, since any other code that imports one adds it to the package's variables.
    """
    for value in list(getattr(sys.modules.get(name), "__dict__", {}).values()):
        if (home := home_of(value)) and not home.startswith(f"{name}."):
            yield home


def home_of(value: object) -> str | None:
    """The name of the module that a value is, or that defines it."""
    if isinstance(value, ModuleType):
        return value.__name__
    home = getattr(value if callable(value) else type(value), "__module__", None)
    return home if isinstance(home, str) else None
