"""Running a jaxpr on arrays of C names, which writes its operations out one scalar at a time."""

from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any

import numpy as np
from jax.extend.core import Literal

from socmc.errors import InputError
from socmc.export.code import ENTRY, Body, Name, Value, kind_of
from socmc.export.scalars import ELEMENTWISE, apply, look_up

_CALLS = ("jit", "pjit", "closed_call", "core_call", "custom_jvp_call", "custom_vjp_call", "checkpoint", "remat2")
_UNCHANGED = ("stop_gradient", "copy", "copy_p", "optimization_barrier")
_REDUCTIONS = {f"reduce_{name}": name for name in ("max", "min", "and", "or")} | {
    "reduce_sum": "add",
    "reduce_prod": "mul",
}
_MOVES = (
    "broadcast_in_dim",
    "reshape",
    "squeeze",
    "transpose",
    "rev",
    "slice",
    "concatenate",
    "pad",
    "split",
    "stack",
    "unstack",
    "tile",
)
_INDEXED = {"dynamic_slice": (0,), "gather": (0,), "dynamic_update_slice": (0, 1), "scatter": (0, 2)}
"""Operations that move data by index, and which of their operands are the data."""


def boxed(values: Sequence[Value], shape: Sequence[int]) -> np.ndarray:
    array = np.empty(len(values), object)
    for j, value in enumerate(values):
        array[j] = value
    return array.reshape(shape)


def _constant(values: Any) -> np.ndarray:
    return boxed(list(np.asarray(values).ravel()), np.shape(values))


def _is_constant(array: np.ndarray) -> bool:
    return not any(isinstance(value, Name) for value in array.flat)


def _each(function: Callable[..., Value], *arrays: np.ndarray) -> np.ndarray:
    spread = np.broadcast_arrays(*arrays)
    return boxed([function(*values) for values in zip(*(array.flat for array in spread))], spread[0].shape)


def _bind(equation: Any, operands: Sequence[Any]) -> list[Any]:
    found = equation.primitive.bind(*operands, **equation.params)
    return list(found) if equation.primitive.multiple_results else [found]


def translate(body: Body, traced: Any, inputs: Sequence[np.ndarray]) -> list[np.ndarray]:
    """The outputs of a jaxpr, open or closed, as arrays of values."""
    jaxpr = getattr(traced, "jaxpr", traced)
    known = dict(zip((*jaxpr.constvars, *jaxpr.invars), (*map(_constant, getattr(traced, "consts", ())), *inputs)))

    def read(atom: Any) -> np.ndarray:
        return (
            _constant(np.asarray(atom.val, getattr(atom.aval, "dtype", None)))
            if isinstance(atom, Literal)
            else known[atom]
        )

    for equation in jaxpr.eqns:
        known |= zip(equation.outvars, _equation(body, equation, [read(atom) for atom in equation.invars]))
    return [read(atom) for atom in jaxpr.outvars]


def _equation(body: Body, equation: Any, operands: list[np.ndarray]) -> list[np.ndarray]:
    name, params = equation.primitive.name, equation.params
    if name in _CALLS:
        return translate(body, params.get("jaxpr") or params["call_jaxpr"], operands)
    if name == "ffi_call":
        return [_each(partial(look_up, body, params["target_name"]), *operands)]
    if name in _UNCHANGED:
        return operands
    if name == "cond":
        branches = [translate(body, branch, operands[1:]) for branch in params["branches"]]
        kinds = [var.aval.dtype.kind for var in equation.outvars]
        return [
            _each(partial(apply, body, "select_n", k), operands[0], *cases) for k, cases in zip(kinds, zip(*branches))
        ]
    if equation.outvars and not equation.effects and all(map(_is_constant, operands)):
        numbers = [array.astype(atom.aval.dtype) for array, atom in zip(operands, equation.invars)]
        return [_constant(found) for found in _bind(equation, numbers)]
    data = _INDEXED.get(name, range(len(operands)))
    if name in (*_MOVES, *_INDEXED) and all(_is_constant(a) for j, a in enumerate(operands) if j not in data):
        return _moved(equation, operands, data)
    if name in ELEMENTWISE:
        return [_each(partial(apply, body, name, equation.outvars[0].aval.dtype.kind, **params), *operands)]
    if name in _REDUCTIONS:
        return [_reduced(body, _REDUCTIONS[name], operands[0], params["axes"])]
    if name == "dot_general":
        return [_product(body, operands[0], operands[1], params["dimension_numbers"])]
    if name in _INDEXED and (found := _indexed(body, equation, operands)) is not None:
        return [found]
    raise InputError(f"its operation '{name}' has no C translation. docs/export.md lists those that have.")


def _moved(equation: Any, operands: list[np.ndarray], data: Sequence[int]) -> list[np.ndarray]:
    """JAX itself says where each value goes, by moving their serial numbers."""
    pool: list[Value] = []
    numbers = []
    for j, (array, atom) in enumerate(zip(operands, equation.invars)):
        numbers.append(
            len(pool) + np.arange(array.size, dtype=np.float32).reshape(array.shape)
            if j in data
            else array.astype(atom.aval.dtype)
        )
        pool += list(array.flat) if j in data else []
    moved = [np.asarray(found) for found in _bind(equation, numbers)]
    return [boxed([pool[int(j)] if j == j else np.float32(j) for j in found.flat], found.shape) for found in moved]


def _reduced(body: Body, name: str, array: np.ndarray, axes: Sequence[int]) -> np.ndarray:
    rows = np.moveaxis(array, axes, range(len(axes)))
    shape, combine = rows.shape[len(axes) :], partial(apply, body, name, kind_of(array.flat[0]))
    return boxed([reduce(combine, column) for column in rows.reshape(-1, int(np.prod(shape))).T], shape)


def _product(body: Body, a: np.ndarray, b: np.ndarray, dimensions: Any) -> np.ndarray:
    (summed_a, summed_b), (batch_a, batch_b) = dimensions
    a, b = (
        np.moveaxis(x, (*s, *n), range(len(s) + len(n))) for x, s, n in ((a, summed_a, batch_a), (b, summed_b, batch_b))
    )
    shared = len(summed_a) + len(batch_a)
    left = a.reshape(a.shape + (1,) * (b.ndim - shared))
    right = b.reshape(b.shape[:shared] + (1,) * (a.ndim - shared) + b.shape[shared:])
    return _reduced(
        body, "add", _each(partial(apply, body, "mul", kind_of(a.flat[0])), left, right), range(len(summed_a))
    )


def _indexed(body: Body, equation: Any, operands: list[np.ndarray]) -> np.ndarray | None:
    """Reading or replacing one entry of a vector, at an index that varies. The index is kept within the vector."""
    name, vector, shape = equation.primitive.name, operands[0], equation.outvars[0].aval.shape
    writes = name == "dynamic_update_slice"
    one_entry = operands[1].size == 1 if writes else name != "scatter" and int(np.prod(shape)) == 1
    if vector.ndim != 1 or not one_entry:
        return None
    index, array = operands[-1].flat[0], body.array(list(vector))
    index = apply(body, "convert_element_type", "i", index)
    index = apply(body, "clamp", "i", np.int32(0), index, np.int32(len(vector) - 1))
    if writes:
        return boxed(body.replaced(array, len(vector), index, operands[1].flat[0]), shape)
    return boxed([body.value(array.kind, ENTRY, (array, index))], shape)
