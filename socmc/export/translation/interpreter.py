"""Running a jaxpr on arrays of C values, which adds its operations to a graph one scalar at a time.

Each array here is a NumPy array of objects, whose entries are `Value`s.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any

import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, Literal, Var
from jax.lax import DotDimensionNumbers
from numpy.typing import ArrayLike

from socmc.array_types import Array
from socmc.errors import InputError
from socmc.export.translation.elementwise import ELEMENTWISE, apply, c_call
from socmc.export.translation.graph import ARRAY_ENTRY, ExpressionGraph, Symbol, Value, kind_of

_CALLS = ("jit", "pjit", "closed_call", "core_call", "custom_jvp_call", "custom_vjp_call", "checkpoint", "remat2")
_UNCHANGED = ("stop_gradient", "copy", "copy_p", "optimization_barrier")
_REDUCTIONS = {
    "reduce_max": "max",
    "reduce_min": "min",
    "reduce_and": "and",
    "reduce_or": "or",
    "reduce_sum": "add",
    "reduce_prod": "mul",
}
_MOVES = (
    "broadcast_in_dim", "reshape", "squeeze", "transpose", "rev", "slice", "concatenate", "pad", "split", "stack",
    "unstack", "tile",
)  # fmt: skip
"""The operations that only rearrange the entries of their operands."""
_INDEXED = {"dynamic_slice": (0,), "gather": (0,), "dynamic_update_slice": (0, 1), "scatter": (0, 2)}
"""The operations that move data by index, each with the positions of the operands that are data and not indices."""


def value_array(values: Sequence[Value], shape: Sequence[int] = ()) -> np.ndarray:
    """An array of these values. `np.array` would take each `Symbol` apart, since it is a tuple."""
    array = np.empty(len(values), object)
    for j, value in enumerate(values):
        array[j] = value
    return array.reshape(shape)


def _constant(numbers: ArrayLike) -> np.ndarray:
    return value_array(list(np.asarray(numbers).ravel()), np.shape(numbers))


def _is_constant(array: np.ndarray) -> bool:
    return not any(isinstance(value, Symbol) for value in array.flat)


def _for_each_entry(function: Callable[..., Value], *arrays: np.ndarray) -> np.ndarray:
    broadcast = np.broadcast_arrays(*arrays)
    results = [function(*values) for values in zip(*(array.flat for array in broadcast))]
    return value_array(results, broadcast[0].shape)


def _type_of(atom: Var | Literal) -> Any:
    """Its `dtype` and `shape`. JAX's class for these declares neither."""
    return atom.aval


def _run_in_jax(equation: JaxprEqn, operands: Sequence[np.ndarray]) -> list[Array]:
    results = equation.primitive.bind(*operands, **equation.params)
    return list(results) if equation.primitive.multiple_results else [results]


def translate(graph: ExpressionGraph, traced: Jaxpr | ClosedJaxpr, inputs: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Add the operations of a jaxpr to the graph, and return its outputs."""
    jaxpr = getattr(traced, "jaxpr", traced)
    constants = map(_constant, getattr(traced, "consts", ()))
    known = dict(zip((*jaxpr.constvars, *jaxpr.invars), (*constants, *inputs)))

    def read(atom: Var | Literal) -> np.ndarray:
        if isinstance(atom, Literal):
            return _constant(np.asarray(atom.val, getattr(atom.aval, "dtype", None)))
        return known[atom]

    for equation in jaxpr.eqns:
        operands = [read(atom) for atom in equation.invars]
        known |= zip(equation.outvars, _equation(graph, equation, operands))
    return [read(atom) for atom in jaxpr.outvars]


def _equation(graph: ExpressionGraph, equation: JaxprEqn, operands: list[np.ndarray]) -> list[np.ndarray]:
    """The outputs of one equation of a jaxpr."""
    name, params = equation.primitive.name, equation.params
    if name in _CALLS:
        return translate(graph, params.get("jaxpr") or params["call_jaxpr"], operands)
    if name == "ffi_call":
        return [_for_each_entry(partial(c_call, graph, params["target_name"]), *operands)]
    if name in _UNCHANGED:
        return operands
    if name == "cond":
        return _conditional(graph, equation, operands)
    if equation.outvars and not equation.effects and all(map(_is_constant, operands)):
        numbers = [array.astype(_type_of(atom).dtype) for array, atom in zip(operands, equation.invars)]
        return [_constant(result) for result in _run_in_jax(equation, numbers)]
    data_positions = _INDEXED.get(name, range(len(operands)))
    indices = (array for j, array in enumerate(operands) if j not in data_positions)
    if name in (*_MOVES, *_INDEXED) and all(map(_is_constant, indices)):
        return _moved(equation, operands, data_positions)
    if name in ELEMENTWISE:
        kind = _type_of(equation.outvars[0]).dtype.kind
        return [_for_each_entry(partial(apply, graph, name, kind, **params), *operands)]
    if name in _REDUCTIONS:
        return [_reduced(graph, _REDUCTIONS[name], operands[0], params["axes"])]
    if name == "dot_general":
        return [_product(graph, operands[0], operands[1], params["dimension_numbers"])]
    if name in _INDEXED and (result := _indexed(graph, equation, operands)) is not None:
        return [result]
    raise InputError(f"its operation '{name}' has no C translation. docs/guides/export.md lists those that have.")


def _conditional(graph: ExpressionGraph, equation: JaxprEqn, operands: list[np.ndarray]) -> list[np.ndarray]:
    """The C code computes every branch, and then selects one."""
    choice, *arguments = operands
    branches = [translate(graph, branch, arguments) for branch in equation.params["branches"]]
    outputs = []
    for variable, cases in zip(equation.outvars, zip(*branches)):
        select = partial(apply, graph, "select_n", _type_of(variable).dtype.kind)
        outputs.append(_for_each_entry(select, choice, *cases))
    return outputs


def _moved(equation: JaxprEqn, operands: list[np.ndarray], data_positions: Sequence[int]) -> list[np.ndarray]:
    """An operation that only moves values. JAX runs it on their serial numbers, which shows where each value goes."""
    values: list[Value] = []
    numbers = []
    for j, (array, atom) in enumerate(zip(operands, equation.invars)):
        if j in data_positions:
            numbers.append(len(values) + np.arange(array.size, dtype=np.float32).reshape(array.shape))
            values += list(array.flat)
        else:
            numbers.append(array.astype(_type_of(atom).dtype))

    def value_with(serial_number: np.float32) -> Value:
        # JAX gives NaN for an index that is out of range.
        return np.float32(serial_number) if np.isnan(serial_number) else values[int(serial_number)]

    moved = map(np.asarray, _run_in_jax(equation, numbers))
    return [value_array(list(map(value_with, result.flat)), result.shape) for result in moved]


def _reduced(graph: ExpressionGraph, name: str, array: np.ndarray, axes: Sequence[int]) -> np.ndarray:
    """Combine the entries along `axes` with the element-wise operation `name`."""
    axes_first = np.moveaxis(array, axes, range(len(axes)))
    shape = axes_first.shape[len(axes) :]
    combine = partial(apply, graph, name, kind_of(array.flat[0]))
    columns = axes_first.reshape(-1, math.prod(shape)).T
    return value_array([reduce(combine, column) for column in columns], shape)


def _product(graph: ExpressionGraph, a: np.ndarray, b: np.ndarray, dimensions: DotDimensionNumbers) -> np.ndarray:
    """`dot_general`, as an element-wise product and then a sum."""
    (summed_a, summed_b), (batch_a, batch_b) = dimensions
    common = len(summed_a) + len(batch_a)
    a = np.moveaxis(a, (*summed_a, *batch_a), range(common))
    b = np.moveaxis(b, (*summed_b, *batch_b), range(common))
    left = a.reshape(a.shape + (1,) * (b.ndim - common))
    right = b.reshape(b.shape[:common] + (1,) * (a.ndim - common) + b.shape[common:])
    products = _for_each_entry(partial(apply, graph, "mul", kind_of(a.flat[0])), left, right)
    return _reduced(graph, "add", products, range(len(summed_a)))


def _indexed(graph: ExpressionGraph, equation: JaxprEqn, operands: list[np.ndarray]) -> np.ndarray | None:
    """Read or replace one entry of a vector, at an index that is known only at run time.

    The index is limited to the vector's length. Any other indexing has no translation, and gives None.
    """
    name = equation.primitive.name
    vector = operands[0]
    shape = _type_of(equation.outvars[0]).shape
    writes = name == "dynamic_update_slice"
    entries_moved = operands[1].size if writes else math.prod(shape)
    if name == "scatter" or vector.ndim != 1 or entries_moved != 1:
        return None
    array = graph.array(list(vector))
    index = apply(graph, "convert_element_type", "i", operands[-1].flat[0])
    index = apply(graph, "clamp", "i", np.int32(0), index, np.int32(len(vector) - 1))
    if writes:
        return value_array(graph.with_entry(array, len(vector), index, operands[1].flat[0]), shape)
    return value_array([graph.result(array.kind, ARRAY_ENTRY, (array, index))], shape)
