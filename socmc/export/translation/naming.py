"""Names for the variables in C. They are taken from the variables in the Python code that JAX traces."""

import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from types import FrameType
from typing import NamedTuple

import jax
from jax.core import Tracer
from jax.extend.core import get_opaque_trace_state
from jax.tree_util import KeyPath

_PACKAGE = Path(__file__).parents[2]
_WELL_NAMED = (_PACKAGE / "estimators", _PACKAGE / "cell" / "model.py", _PACKAGE / "cell" / "uncertainty.py")
"""The parts of socmc whose variables have useful names. Its algebra, like JAX's, calls everything a and b."""


class NamedValue(NamedTuple):
    name: str
    value: Tracer


def c_name(text: str) -> str:
    return re.sub(r"[^A-Za-z0-9]+", "_", text).strip("_")


def path_name(prefix: str, path: KeyPath) -> str:
    """The name in C for a leaf of a pytree, such as `s_covariance_1_0`."""
    return c_name(f"{prefix}_{jax.tree_util.keystr(path, simple=True, separator='_')}")


@cache
def _has_useful_names(file: str, users_files: frozenset[str]) -> bool:
    return file in users_files or any(Path(file).is_relative_to(path) for path in _WELL_NAMED)


def _local_values(frame: FrameType) -> Iterator[NamedValue]:
    """The traced values in a function's local variables. Its arguments are left out, since the caller names those."""
    code = frame.f_code
    arguments = (*code.co_varnames[: code.co_argcount + code.co_kwonlyargcount], *code.co_freevars)
    for name, tree in frame.f_locals.items():
        if name in arguments or name.startswith("_"):
            continue
        try:
            leaves = jax.tree.flatten_with_path(tree, lambda node: not isinstance(node, tuple | list | dict))[0]
        except (TypeError, ValueError):  # The variable holds a dictionary whose keys cannot be sorted.
            continue
        yield from (NamedValue(path_name(name, path), leaf) for path, leaf in leaves if isinstance(leaf, Tracer))


@contextmanager
def local_names(traced_class: type) -> Iterator[dict[int, NamedValue]]:
    """While JAX traces, collect each value that a function holds in a variable when it returns. The key is its id.

    The names come from socmc's equations, and from the files that define `traced_class` and its bases. A caller's name
    for a value replaces the name from the function that it called. A result that no variable holds is named after the
    function that returned it.
    """
    modules = (sys.modules.get(cls.__module__) for cls in traced_class.__mro__)
    users_files = frozenset(getattr(module, "__file__", None) or "" for module in modules)
    found: dict[int, NamedValue] = {}
    this_trace = get_opaque_trace_state()

    def on_profile_event(frame: FrameType, event: str, returned: object) -> None:
        is_anonymous = frame.f_code.co_name.startswith("<")
        if event != "return" or is_anonymous:
            return
        if _has_useful_names(frame.f_code.co_filename, users_files) and get_opaque_trace_state() == this_trace:
            if isinstance(returned, Tracer):
                found.setdefault(id(returned), NamedValue(c_name(frame.f_code.co_name), returned))
            # If several variables hold one value, the name with the fewest parts comes last and wins.
            for local in sorted(_local_values(frame), key=lambda local: -local.name.count("_")):
                found[id(local.value)] = local

    if sys.getprofile():  # A running profiler could not be put back. The C is then the same, but with plainer names.
        yield found
        return
    sys.setprofile(on_profile_event)
    try:
        yield found
    finally:
        sys.setprofile(None)
