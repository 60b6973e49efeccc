"""Triangular factors of small matrices, on the tuples of `socmc.algebra`."""

import jax.numpy as jnp

from socmc.algebra import Matrix, Scalar, Vector, dot, scale, shared, subtract, times

_SMALLEST_PIVOT = 1e-24
"""Keeps the factor of a singular matrix, and its gradient, finite in float32."""


def triangularise(a: Matrix, weights: Vector) -> Matrix:
    """The lower Cholesky factor of A diag(weights) A', without forming that product.

    This is modified Gram-Schmidt on the rows of A. The weights must not be negative.
    """
    rows = list(a)
    factor: list[list[Scalar]] = [[0.0] * len(rows) for _ in rows]
    for j in range(len(rows)):
        weighted = tuple(times(w, entry) for w, entry in zip(weights, rows[j], strict=True))
        pivot = jnp.maximum(dot(weighted, rows[j]), _SMALLEST_PIVOT)
        factor[j][j] = jnp.sqrt(pivot)
        for i in range(j + 1, len(rows)):
            share = dot(weighted, rows[i]) / pivot
            factor[i][j] = share * factor[j][j]
            rows[i] = subtract(rows[i], scale(share, rows[j]))
    return tuple(tuple(row) for row in factor)


def solve_each(m: Matrix, right_sides: Matrix) -> Matrix:
    """The solution of M x = b for each row b of `right_sides`, for a positive definite M, by elimination."""
    size = len(m)
    rows = [(*row, *(b[i] for b in right_sides)) for i, row in enumerate(m)]
    for k in range(size):
        pivot = tuple(0.0 if j <= k else entry / rows[k][k] for j, entry in enumerate(rows[k]))
        rows = [pivot if i == k else subtract(row, scale(row[k], pivot)) for i, row in enumerate(rows)]
    return tuple(tuple(shared(row[size + j]) for row in rows) for j in range(len(right_sides)))
