"""A hash of traced functions. Two functions with the same hash compute the same, whatever Python made them."""

import enum
import hashlib
from collections.abc import Iterator
from functools import lru_cache
from weakref import WeakKeyDictionary

import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal, Var

_ONLY_FOR_DERIVATIVES = {
    "custom_jvp_call": ("jvp_jaxpr_fun",),
    "custom_vjp_call": ("fwd_jaxpr_thunk", "bwd", "out_trees"),
}
"""These parameters are Python functions, and say nothing of a program that takes no derivative."""


_hashes: WeakKeyDictionary[Jaxpr, str] = WeakKeyDictionary()
"""A step calls the same few functions of jax.numpy hundreds of times."""
_type_text = lru_cache(maxsize=256)(repr)


class _HoldsPython(Exception):
    """The value has a Python object whose effect cannot be seen, such as a callback."""


def fingerprint_of(value: object) -> str | None:
    """`value` is nested lists of jaxprs, arrays and plain settings. The result is None if it holds anything else."""
    try:
        return _hash_of(_pieces(value))
    except _HoldsPython:
        return None


def _hash_of(pieces: Iterator[str | bytes]) -> str:
    encoded = (piece if isinstance(piece, bytes) else piece.encode(errors="replace") for piece in pieces)
    return hashlib.sha256(b"\0".join(encoded)).hexdigest()


def _pieces(value: object) -> Iterator[str | bytes]:
    if value is None or isinstance(value, str | int | float | enum.Enum | np.dtype | type):
        yield repr(value)
    elif isinstance(value, Jaxpr):
        if value not in _hashes:
            _hashes[value] = _hash_of(_of_jaxpr(value))
        yield _hashes[value]
    elif isinstance(value, ClosedJaxpr):
        yield from _pieces([value.jaxpr, value.consts])
    elif isinstance(value, tuple | list):
        yield f"{type(value).__name__} of {len(value)}"
        for item in value:
            yield from _pieces(item)
    elif isinstance(value, dict):
        yield from _pieces(list(value.items()))
    elif hasattr(value, "__array__"):
        yield from _of_array(value)
    else:
        yield _text_of(value)


def _of_array(value: object) -> Iterator[str | bytes]:
    try:
        array = np.asarray(value)
    except TypeError:  # It is a tracer, or a key for random numbers.
        raise _HoldsPython from None
    if array.dtype == object:
        raise _HoldsPython
    yield f"{array.dtype.str}{array.shape}"
    yield array.tobytes()


def _text_of(value: object) -> str:
    """JAX's own records, such as shardings and trees, say all that matters in their text."""
    text = repr(value)
    if not type(value).__module__.startswith(("jax", "socmc")) or " at 0x" in text:
        raise _HoldsPython
    return text


def _of_jaxpr(jaxpr: Jaxpr) -> Iterator[str | bytes]:
    numbers: dict[object, int] = {}

    def defined(names: list[Var]) -> str:
        return str([(numbers.setdefault(name, len(numbers)), _type_text(name.aval)) for name in names])

    def read(names: list[Var | Literal]) -> Iterator[str | bytes]:
        for name in names:
            yield from (
                (_type_text(name.aval), *_of_array(name.val)) if isinstance(name, Literal) else [str(numbers[name])]
            )

    yield f"{defined(jaxpr.constvars)} {defined(jaxpr.invars)}"
    for equation in jaxpr.eqns:
        if equation.effects or "callback" in equation.primitive.name:
            raise _HoldsPython
        yield equation.primitive.name
        yield from read(equation.invars)
        yield from _pieces(_parameters(equation.primitive.name, equation.params))
        yield defined(equation.outvars)
    yield "returns"
    yield from read(jaxpr.outvars)


def _parameters(primitive: str, parameters: dict[str, object]) -> list[tuple[str, object]]:
    left_out: tuple[str, ...] = _ONLY_FOR_DERIVATIVES.get(primitive, ())
    if primitive == "custom_vmap_call":  # A rule of socmc's own is known by its name, and a user's is not.
        rule = getattr(parameters["rule"], "rule", None)
        if getattr(rule, "__module__", "").startswith("socmc."):
            parameters = parameters | {"rule": getattr(rule, "__qualname__", None)}
    return sorted((name, value) for name, value in parameters.items() if name not in left_out)
