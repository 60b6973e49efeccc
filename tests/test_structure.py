"""Imports point one way, and public names are declared in few places."""

import ast
import re
from collections import Counter
from itertools import chain
from pathlib import Path

ROOT = Path(__file__).parents[1]
LAYERS = [
    "array_types",
    "errors",
    "earlier_names",
    "algebra",
    "support",
    "numerics",
    "logs",
    "cell",
    "profiles",
    "scenarios",
    "estimators",
    "foreign",
    "plant",
    "sensors",
    "metrics",
    "study",
    "engine",
    "results",
    "verdict",
    "report",
    "export",
    "sweeps",
    "qualify",
    "other_tools",
    "identify",
    "validate",
    "tune",
    "analysis",
    "reproduce",
    "cli",
    "__init__",
    "__main__",
]


def imports(path):
    """What the module imports when it runs."""
    tree = ast.parse(path.read_text(encoding="utf-8"))
    run = (node for node in tree.body if not (isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"))
    for node in chain.from_iterable(map(ast.walk, run)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_each_part_imports_only_those_before_it_and_only_the_command_knows_hydra():
    for path in (ROOT / "socmc").rglob("*.py"):
        part = path.relative_to(ROOT / "socmc").parts[0].removesuffix(".py")
        for name in imports(path):
            top, inner, *_ = f"{name}.".split(".")
            assert top != "socmc" or LAYERS.index(inner) <= LAYERS.index(part), f"{path} imports {name}"
            assert top not in ("hydra", "omegaconf") or part == "cli", f"{path} imports {name}"


def test_only_packages_and_the_algebra_have_public_names():
    """Each `__all__` is a promise to users. A change to one shows in api.md, which test_reference.py holds to it."""
    files = [path for path in (ROOT / "socmc").rglob("*.py") if "__all__" in path.read_text(encoding="utf-8")]
    assert [path.name for path in files if path.name != "__init__.py"] == ["algebra.py"]


def test_no_two_classes_have_one_name():
    trees = (ast.parse(path.read_text(encoding="utf-8")) for path in (ROOT / "socmc").rglob("*.py"))
    names = Counter(node.name for tree in trees for node in tree.body if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []


def test_the_architecture_names_every_part_and_only_files_that_exist():
    page = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    parts = [name for name in LAYERS if not name.startswith("__")]
    assert re.findall(r"^\| `(\w+)(?:/|\.py)`", page, re.M) == parts
    for path in re.findall(r"`((?:\w+/)+\w+\.(?:py|c))`", page):
        assert (ROOT / "socmc" / path).is_file() or (ROOT / path).is_file(), path
