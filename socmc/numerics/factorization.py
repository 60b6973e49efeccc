"""Triangular factors of small matrices, on the tuples of `socmc.algebra`."""

import jax.numpy as jnp

from socmc.algebra import dot, minus, scale, shared, subtract, times
from socmc.array_types import Matrix, Scalar, Vector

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


def solve(p: Matrix, rows: Matrix) -> Matrix:
    """B P^-1 for a positive definite P, given the rows of B, by way of P = L D L'."""
    lower: list[Vector] = []
    pivots: list[Scalar] = []

    def forward(b: Vector) -> Vector:
        y: Vector = ()
        for row, entry in zip(lower, b):
            y += (shared(minus(entry, dot(row, y))),)
        return y

    def backward(y: Vector) -> Vector:
        x: Vector = ()
        for i in reversed(range(len(y))):
            x = (shared(minus(y[i] / pivots[i], dot(tuple(row[i] for row in lower[i + 1 :]), x))), *x)
        return x

    for i, row in enumerate(p):
        scaled = forward(row)
        lower.append(tuple(a / pivot for a, pivot in zip(scaled, pivots)))
        pivots.append(shared(minus(row[i], dot(lower[i], scaled))))
    return tuple(backward(forward(b)) for b in rows)
