"""What is public: the names in each module's `__all__`, with their methods and their arguments."""

import ast
import importlib
import inspect
from collections.abc import Callable
from functools import cache
from pathlib import Path
from types import ModuleType

import socmc
from docs.tools.reference.docstrings import docstring_of

_PACKAGE = Path(socmc.__file__).parent

_FOR_SOCMC_ITSELF = (
    "Cell.tables", "Coverage.growth", "Pack.labels_for", "Pack.method_of", "Duty.texts", "Duty.driven",
    "Fault.unused_keys", "Mismatch.changes", "Mismatch.unused_fields", "Situations.factors",
)  # fmt: skip
"""These methods are documented for contributors. They are not part of the promised API."""


@cache
def public_modules() -> list[ModuleType]:
    """Those that have an `__all__`, in the order of their names."""
    names = []
    for path in _PACKAGE.rglob("*.py"):
        text = path.read_text(encoding="utf-8")
        if "__all__" in text and any(ast.unparse(node).startswith("__all__ =") for node in ast.parse(text).body):
            names.append(".".join(path.relative_to(_PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__"))
    return [importlib.import_module(name) for name in sorted(names)]


@cache
def full_names() -> dict[Callable, str]:
    """The dotted name of each public function and class. If several modules have it, the first counts."""
    found: dict[Callable, str] = {}
    for module in public_modules():
        for name in module.__all__:
            if callable(subject := getattr(module, name)):
                found.setdefault(subject, f"{module.__name__}.{name}")
    return found


@cache
def public_classes() -> list[type]:
    return list(filter(inspect.isclass, full_names()))


def public_methods(cls: type) -> dict[str, Callable | property]:
    """A method is public if its docstring has `Args` or `Returns`. Those of a public base class belong to that."""
    bases = [base for base in cls.__mro__[1:] if base in public_classes()]
    found = {}
    for name in dict.fromkeys(name for each in cls.__mro__ for name in vars(each)):
        method = getattr(cls, name, None)
        is_method = isinstance(method, property) or inspect.isfunction(method) or inspect.ismethod(method)
        if is_method and not name.startswith("_") and not any(hasattr(base, name) for base in bases):
            docstring = docstring_of(method)
            if (docstring.arguments or docstring.sections) and f"{cls.__name__}.{name}" not in _FOR_SOCMC_ITSELF:
                found[name] = method
    return found


def parameters_of(subject: Callable | property) -> list[inspect.Parameter]:
    """Without `self`. A property has none, and nor has a class without a constructor in Python."""
    if isinstance(subject, property):
        return []
    if inspect.isclass(subject) and not (inspect.isfunction(subject.__init__) or hasattr(subject, "_fields")):
        return []
    return [each for each in inspect.signature(subject).parameters.values() if each.name != "self"]


def described_arguments(subject: Callable | property) -> dict[str, str]:
    """The description of every argument. It is empty where the docstring has none."""
    described = docstring_of(subject).arguments
    return {each.name: described.get(each.name, "") for each in parameters_of(subject)}
