"""Small vectors and matrices as tuples of scalars, expanded while JAX traces.

After `vmap` every operation is then element-wise over scenarios, which is many times faster than batched 3x3 arrays.
Entries that are plain Python numbers are structural: a 0 or a 1 costs nothing.
"""

from collections.abc import Callable, Iterable, Sequence
from functools import reduce

import jax
import jax.numpy as jnp
import numpy as np

from socmc.array_types import Flag, Matrix, MinMax, Scalar, Tree, Vector

__all__ = [
    "add",
    "diagonal",
    "dot",
    "downdate",
    "matmul",
    "matrix_add",
    "matvec",
    "pack",
    "sandwich",
    "scale",
    "select",
    "shared",
    "subtract",
    "transpose",
    "unpack",
]


def is_constant(a: Scalar) -> bool:
    """Whether `a` is known while tracing."""
    return isinstance(a, int | float)


def _equals(a: Scalar, number: float) -> bool:
    return is_constant(a) and a == number


def times(a: Scalar, b: Scalar) -> Scalar:
    if _equals(a, 0) or _equals(b, 0):
        return 0.0
    return b if _equals(a, 1) else a if _equals(b, 1) else a * b


def plus(a: Scalar, b: Scalar) -> Scalar:
    return b if _equals(a, 0) else a if _equals(b, 0) else a + b


def minus(a: Scalar, b: Scalar) -> Scalar:
    return a if _equals(b, 0) else a - b


def total(terms: Iterable[Scalar]) -> Scalar:
    return reduce(plus, terms, 0.0)


def select(condition: Flag, a: Scalar, b: Scalar) -> Scalar:
    """`a` where the condition holds, else `b`; free when the condition is a Python bool."""
    if isinstance(condition, bool | np.bool_):
        return a if condition else b
    return jnp.where(condition, a, b)


def kept_unless(moves: Flag, new: Tree, old: Tree) -> Tree:
    """The new state where the condition holds, and else the old. Both must have one structure."""
    return jax.tree.map(lambda a, b: b if a is b else jnp.where(moves, a, b), new, old)


def shared(a: Scalar) -> Scalar:
    """`a`, computed once however many results depend on it.

    XLA copies cheap operations into every loop that reads them, but never a division. So this divides by a 1 that XLA
    cannot see through, and that LLVM then removes.
    """
    return a if is_constant(a) else a / jnp.where(a > jnp.inf, 2.0, 1.0)


def compensated_add(value: Scalar, lost: Scalar, increment: Scalar) -> tuple[Scalar, Scalar]:
    """Kahan's sum: the new value and the part of it that rounding lost, to pass to the next call."""
    increment = increment + lost
    new = value + increment
    return new, increment - (new - value)


def add(u: Vector, v: Vector) -> Vector:
    return tuple(plus(a, b) for a, b in zip(u, v, strict=True))


def subtract(u: Vector, v: Vector) -> Vector:
    return tuple(minus(a, b) for a, b in zip(u, v, strict=True))


def scale(factor: Scalar, v: Vector) -> Vector:
    return tuple(times(factor, a) for a in v)


def dot(u: Vector, v: Vector) -> Scalar:
    return total(times(a, b) for a, b in zip(u, v, strict=True))


def diagonal(v: Sequence[Scalar]) -> Matrix:
    return tuple(tuple(a if i == j else 0.0 for j in range(len(v))) for i, a in enumerate(v))


def transpose(m: Matrix) -> Matrix:
    return tuple(zip(*m))


def matvec(m: Matrix, v: Vector) -> Vector:
    return tuple(dot(row, v) for row in m)


def matmul(a: Matrix, b: Matrix) -> Matrix:
    columns = transpose(b)
    return tuple(matvec(columns, row) for row in a)


def matrix_add(a: Matrix, b: Matrix) -> Matrix:
    return tuple(add(u, v) for u, v in zip(a, b, strict=True))


def symmetric(size: int, entry: Callable[[int, int], Scalar]) -> Matrix:
    """The symmetric matrix whose lower triangle is `entry(i, j)`; each entry is computed once."""
    return unpack(tuple(tuple(entry(i, j) for j in range(i + 1)) for i in range(size)))


def pack(m: Matrix) -> Matrix:
    """The lower triangle, which is all that an estimator's state needs to carry."""
    return tuple(row[: i + 1] for i, row in enumerate(m))


def unpack(lower: Matrix) -> Matrix:
    """The symmetric matrix with this lower triangle."""
    return tuple(tuple(lower[max(i, j)][min(i, j)] for j in range(len(lower))) for i in range(len(lower)))


def sandwich(f: Matrix, p: Matrix) -> Matrix:
    """F P F' for a symmetric P."""
    fp = matmul(f, p)
    return symmetric(len(f), lambda i, j: dot(fp[i], f[j]))


def downdate(p: Matrix, u: Vector, v: Vector) -> Matrix:
    """P - u v', where u is parallel to v so that the result is symmetric."""
    return symmetric(len(p), lambda i, j: minus(p[i][j], times(u[i], v[j])))


def widened(extent: MinMax, value: Scalar) -> MinMax:
    """The least and the greatest value, with this one among them. A NaN changes neither."""
    least, most = extent
    return jnp.where(value < least, value, least), jnp.where(value > most, value, most)


def as_floats(tree: Tree) -> Tree:
    """Every leaf as a JAX float, which is how states and estimates are carried."""
    return jax.tree.map(lambda leaf: jnp.asarray(leaf, dtype=float), tree)
