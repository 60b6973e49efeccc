"""Names for the C code's values: those that the estimator's own Python gives them."""

import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from types import FrameType
from typing import Any

import jax
from jax.extend.core import get_opaque_trace_state

_PACKAGE = Path(__file__).parents[1]
_TELLING = (_PACKAGE / "estimators", _PACKAGE / "cell" / "model.py", _PACKAGE / "cell" / "uncertainty.py")
"""Of socmc's own code. Its algebra, like JAX's, calls everything a and b."""


def c_name(text: str) -> str:
    return re.sub(r"[^A-Za-z0-9]+", "_", text).strip("_")


def path_name(prefix: str, path: Any) -> str:
    return c_name(f"{prefix}_{jax.tree_util.keystr(path, simple=True, separator='_')}")


@cache
def _is_telling(file: str, users_files: frozenset[str]) -> bool:
    return file in users_files or any(Path(file).is_relative_to(place) for place in _TELLING)


def _named_values(frame: FrameType) -> Iterator[tuple[str, Any]]:
    """Its local variables. Arguments were named by the caller."""
    code = frame.f_code
    arguments = (*code.co_varnames[: code.co_argcount + code.co_kwonlyargcount], *code.co_freevars)
    for name, tree in frame.f_locals.items():
        if name not in arguments and not name.startswith("_"):
            try:
                leaves = jax.tree.flatten_with_path(tree, lambda node: not isinstance(node, tuple | list | dict))[0]
            except (TypeError, ValueError):  # A dictionary whose keys cannot be sorted.
                continue
            yield from ((path_name(name, path), leaf) for path, leaf in leaves if isinstance(leaf, jax.core.Tracer))


@contextmanager
def local_names(estimator: Any) -> Iterator[dict[int, tuple[str, Any]]]:
    """While JAX traces, collects each value that a function held in a variable as it returned, by the value's id.

    A caller's name replaces its callee's. A result that no variable holds is named after its function.
    """
    modules = (sys.modules.get(cls.__module__) for cls in type(estimator).__mro__)
    users_files = frozenset(getattr(module, "__file__", None) or "" for module in modules)
    found: dict[int, tuple[str, Any]] = {}
    this_trace = get_opaque_trace_state()

    def hear(frame: FrameType, event: str, returned: Any) -> None:
        if event != "return" or frame.f_code.co_name.startswith("<"):
            return
        if _is_telling(frame.f_code.co_filename, users_files) and get_opaque_trace_state() == this_trace:
            if isinstance(returned, jax.core.Tracer):
                found.setdefault(id(returned), (c_name(frame.f_code.co_name), returned))
            shortest_last = sorted(_named_values(frame), key=lambda pair: -pair[0].count("_"))
            found.update((id(value), (name, value)) for name, value in shortest_last)

    if sys.getprofile():  # A profiler cannot be put back. The code is the same under plainer names.
        yield found
        return
    sys.setprofile(hear)
    try:
        yield found
    finally:
        sys.setprofile(None)
