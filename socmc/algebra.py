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
    """Choose between two values, as `jnp.where` does. The choice costs nothing if the condition is a Python bool.

    Args:
        condition: A Python bool or a JAX bool.
        a: The value to return if the condition is true.
        b: The value to return if the condition is false.

    Returns:
        Either `a` or `b`.
    """
    if isinstance(condition, bool | np.bool_):
        return a if condition else b
    return jnp.where(condition, a, b)


def kept_unless(moves: Flag, new: Tree, old: Tree) -> Tree:
    """The new state where the condition holds, and else the old. Both must have one structure."""
    return jax.tree.map(lambda a, b: b if a is b else jnp.where(moves, a, b), new, old)


def shared(a: Scalar) -> Scalar:
    """Make the compiled program compute a value only once. Use this for a costly value that many results depend on.

    The XLA compiler copies cheap operations into every loop that reads them, but it never copies a division. So this
    function divides by a 1 that XLA cannot recognise. A later stage of the compiler, LLVM, removes the division.

    Args:
        a: The value to compute once.

    Returns:
        The same value.
    """
    return a if is_constant(a) else a / jnp.where(a > jnp.inf, 2.0, 1.0)


def compensated_add(value: Scalar, lost: Scalar, increment: Scalar) -> tuple[Scalar, Scalar]:
    """Kahan's sum: the new value and the part of it that rounding lost, to pass to the next call."""
    increment = increment + lost
    new = value + increment
    return new, increment - (new - value)


def add(u: Vector, v: Vector) -> Vector:
    """Add two vectors.

    Args:
        u: A vector, as a tuple of scalars.
        v: A vector of the same length.

    Returns:
        The vector u + v.
    """
    return tuple(plus(a, b) for a, b in zip(u, v, strict=True))


def subtract(u: Vector, v: Vector) -> Vector:
    """Subtract one vector from another.

    Args:
        u: A vector, as a tuple of scalars.
        v: The vector to subtract. It has the same length as `u`.

    Returns:
        The vector u - v.
    """
    return tuple(minus(a, b) for a, b in zip(u, v, strict=True))


def scale(factor: Scalar, v: Vector) -> Vector:
    """Multiply a vector by a scalar.

    Args:
        factor: The scalar.
        v: A vector, as a tuple of scalars.

    Returns:
        The vector in which each entry of `v` is multiplied by `factor`.
    """
    return tuple(times(factor, a) for a in v)


def dot(u: Vector, v: Vector) -> Scalar:
    """Compute the dot product of two vectors.

    Args:
        u: A vector, as a tuple of scalars.
        v: A vector of the same length.

    Returns:
        The sum of the products of the entries.
    """
    return total(times(a, b) for a, b in zip(u, v, strict=True))


def diagonal(v: Sequence[Scalar]) -> Matrix:
    """Make a diagonal matrix, as `jnp.diag` does.

    Args:
        v: The entries of the diagonal.

    Returns:
        A square matrix, as a tuple of rows. The other entries are plain zeros, which cost nothing in later operations.
    """
    return tuple(tuple(a if i == j else 0.0 for j in range(len(v))) for i, a in enumerate(v))


def transpose(m: Matrix) -> Matrix:
    """Transpose a matrix.

    Args:
        m: A matrix, as a tuple of rows.

    Returns:
        The matrix whose rows are the columns of `m`.
    """
    return tuple(zip(*m))


def matvec(m: Matrix, v: Vector) -> Vector:
    """Multiply a matrix by a vector.

    Args:
        m: A matrix, as a tuple of rows.
        v: A vector with one entry for each column of `m`.

    Returns:
        The vector `m @ v`.
    """
    return tuple(dot(row, v) for row in m)


def matmul(a: Matrix, b: Matrix) -> Matrix:
    """Multiply two matrices.

    Args:
        a: The left matrix, as a tuple of rows.
        b: The right matrix. It has one row for each column of `a`.

    Returns:
        The matrix `a @ b`.
    """
    columns = transpose(b)
    return tuple(matvec(columns, row) for row in a)


def matrix_add(a: Matrix, b: Matrix) -> Matrix:
    """Add two matrices.

    Args:
        a: A matrix, as a tuple of rows.
        b: A matrix of the same shape.

    Returns:
        The matrix a + b.
    """
    return tuple(add(u, v) for u, v in zip(a, b, strict=True))


def symmetric(size: int, entry: Callable[[int, int], Scalar]) -> Matrix:
    """The symmetric matrix whose lower triangle is `entry(i, j)`; each entry is computed once."""
    return unpack(tuple(tuple(entry(i, j) for j in range(i + 1)) for i in range(size)))


def pack(m: Matrix) -> Matrix:
    """Keep only the lower triangle of a symmetric matrix. Store a covariance in this form to keep the state small.

    Args:
        m: A symmetric matrix, as a tuple of rows.

    Returns:
        The rows of the lower triangle, with the diagonal. The first row has one entry, the second has two, and so on.
    """
    return tuple(row[: i + 1] for i, row in enumerate(m))


def unpack(lower: Matrix) -> Matrix:
    """Rebuild a symmetric matrix from its lower triangle.

    Args:
        lower: The lower triangle, as `pack` returns it.

    Returns:
        The whole matrix, as a tuple of rows.
    """
    return tuple(tuple(lower[max(i, j)][min(i, j)] for j in range(len(lower))) for i in range(len(lower)))


def sandwich(f: Matrix, p: Matrix) -> Matrix:
    """Compute `f @ p @ f.T`, as a Kalman filter does when it predicts its covariance.

    Args:
        f: A matrix, such as the Jacobian that `Model.transition` returns.
        p: A symmetric matrix, such as a covariance.

    Returns:
        The product, which is exactly symmetric.
    """
    fp = matmul(f, p)
    return symmetric(len(f), lambda i, j: dot(fp[i], f[j]))


def downdate(p: Matrix, u: Vector, v: Vector) -> Matrix:
    """Compute `p - outer(u, v)`, as a Kalman filter does when it corrects its covariance.

    Args:
        p: A symmetric matrix, such as a covariance.
        u: A vector, such as the Kalman gain. It must be a multiple of `v`, so that the result is symmetric.
        v: A vector, such as `matvec(p, h)`.

    Returns:
        The difference, which is exactly symmetric.
    """
    return symmetric(len(p), lambda i, j: minus(p[i][j], times(u[i], v[j])))


def widened(extent: MinMax, value: Scalar) -> MinMax:
    """The least and the greatest value, with this one among them. A NaN changes neither."""
    least, most = extent
    return jnp.where(value < least, value, least), jnp.where(value > most, value, most)


def as_floats(tree: Tree) -> Tree:
    """Every leaf as a JAX float, which is how states and estimates are carried."""
    return jax.tree.map(lambda leaf: jnp.asarray(leaf, dtype=float), tree)
