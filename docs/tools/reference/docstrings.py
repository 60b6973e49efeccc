"""Reading docstrings: the sections of Google's style, and the strings that follow attributes."""

import ast
import inspect
import re
import sys
from functools import cache
from itertools import pairwise
from types import ModuleType
from typing import NamedTuple

_SECTION = re.compile(r"^(Args|Returns|Yields|Raises):\n((?: +.*\n?|\n(?= ))+)", re.M)
_ARGUMENT = re.compile(r"^    \*{0,2}(\w+):", re.M)


class Docstring(NamedTuple):
    text: str
    """All that is outside the sections."""
    arguments: dict[str, str]
    sections: dict[str, str]
    """The other sections, such as `Returns`, by their titles."""


def docstring_of(subject: object) -> Docstring:
    """A class does not inherit its docstring here."""
    whole = inspect.cleandoc(subject.__doc__ or "")
    sections = dict(_SECTION.findall(whole))
    _, *entries = _ARGUMENT.split(sections.pop("Args", ""))
    arguments = {name: " ".join(text.split()) for name, text in zip(entries[::2], entries[1::2])}
    text = re.sub(r"\n{3,}", "\n\n", _SECTION.sub("", whole)).strip()
    return Docstring(text, arguments, sections)


@cache
def _tree(module: ModuleType) -> ast.Module:
    return ast.parse(inspect.getsource(module))


def _strings_after_attributes(body: list[ast.stmt]) -> dict[str, str]:
    found = {}
    for node, after in pairwise(body):
        if isinstance(node, ast.Assign | ast.AnnAssign) and isinstance(after, ast.Expr):
            target = node.targets[0] if isinstance(node, ast.Assign) else node.target
            if isinstance(target, ast.Name) and isinstance(after.value, ast.Constant):
                found[target.id] = inspect.cleandoc(after.value.value)
    return found


def attribute_docstrings(cls: type) -> dict[str, str]:
    """Those in the body of this class itself. A class from outside socmc has none."""
    if not cls.__module__.startswith("socmc"):
        return {}
    nodes = _tree(sys.modules[cls.__module__]).body
    bodies = (node.body for node in nodes if isinstance(node, ast.ClassDef) and node.name == cls.__name__)
    return _strings_after_attributes(next(bodies, []))


def constant_docstring(module: ModuleType, name: str) -> str:
    """The module may have imported the constant from another."""
    for node in _tree(module).body:
        if isinstance(node, ast.ImportFrom) and name in (alias.name for alias in node.names):
            return constant_docstring(sys.modules[node.module], name)
    return _strings_after_attributes(_tree(module).body).get(name, "")
