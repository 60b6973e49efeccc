"""The names for the kinds of value that JAX code passes around.

Most of that code runs on plain numbers, on NumPy's arrays and on JAX's tracers alike, and no static type says that.
So some of these names tell the reader more than they tell the type checker.
"""

from typing import Any, TypeAlias, TypeVar

import numpy as np

Scalar: TypeAlias = Any
"""One number of one scenario: a Python number, or a JAX scalar that may be traced and batched."""
Flag: TypeAlias = Any
"""A condition in one scenario: a Python bool, or a JAX bool that may be traced and batched."""
Vector: TypeAlias = tuple[Scalar, ...]
Matrix: TypeAlias = tuple[Vector, ...]
"""A tuple of rows."""
MinMax: TypeAlias = tuple[Scalar, Scalar]
"""The least and the greatest value."""

Array: TypeAlias = Any
"""An array of NumPy or of JAX. Where only one of them will do, the type is `np.ndarray` or `jax.Array`."""
Columns: TypeAlias = dict[str, np.ndarray]
"""Arrays of one length, by name."""

PyTree: TypeAlias = Any
"""Tuples, named tuples and dictionaries, nested to any depth, with numbers or arrays as their leaves."""
Tree = TypeVar("Tree")
"""A `PyTree` that a function returns with the structure that it was given."""
EstimatorState: TypeAlias = PyTree
"""What an estimator carries from one sample to the next. Each estimator chooses its own structure."""

Json: TypeAlias = Any
"""A value as JSON or YAML holds it: text, a number, a flag or None; or a list or a dictionary of those."""
JsonObject: TypeAlias = dict[str, Json]
"""A dictionary of such values, as run.json is."""
