"""The loop over a pack's cells inside one sample: map a function over them, and reduce what it finds.

A CPU takes the cells in turn, so that one cell's work fits its first cache. A GPU takes them all at once, as one more
axis of its arrays. Either way, a program is no longer for more cells.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from socmc.algebra import as_floats, widened
from socmc.array_types import MinMax, PyTree, Scalar


class Reduction(NamedTuple):
    """A way to make one value of all the cells' terms."""

    first: PyTree
    """The value before the first cell."""
    combine: Callable[[PyTree, PyTree], PyTree]
    """From the value so far and one cell's term, to the next value."""
    of_all: Callable[[PyTree], PyTree]
    """From the terms of all cells at once, to the same last value."""


class Numbered(NamedTuple):
    """A cell's value, with the cell's number from 1."""

    value: Scalar
    number: Scalar


def sum_like(example: PyTree) -> Reduction:
    """The sum of trees with this structure."""
    zeros = jax.tree.map(lambda _: 0.0, example)
    return Reduction(zeros, partial(jax.tree.map, jnp.add), partial(jax.tree.map, jnp.sum))


def _lesser(least: Numbered, term: Numbered) -> Numbered:
    is_less = term.value < least.value
    return Numbered(jnp.where(is_less, term.value, least.value), jnp.where(is_less, term.number, least.number))


def _first_least(terms: Numbered) -> Numbered:
    """One `lax.reduce` of both would do, but XLA's compiler for GPUs crashes on that if the number is not used."""
    values = _nan_as(math.inf, terms.value)
    least = values.min()
    return Numbered(least, jnp.where(least < math.inf, values.argmin() + 1.0, 0.0))


def _nan_as(value: float, terms: jax.Array) -> jax.Array:
    return jnp.where(jnp.isnan(terms), value, terms)


def _extent(terms: jax.Array) -> MinMax:
    return _nan_as(math.inf, terms).min(), _nan_as(-math.inf, terms).max()


SUM = sum_like(0.0)
MIN_MAX = Reduction((math.inf, -math.inf), widened, _extent)
LARGEST = Reduction(
    0.0, lambda largest, term: jnp.where(term > largest, term, largest), lambda terms: _nan_as(0.0, terms).max()
)
"""For terms that are not negative."""
FIRST_LEAST = Reduction(Numbered(math.inf, 0.0), _lesser, _first_least)
"""For `Numbered` terms. Like `MIN_MAX` and `LARGEST`, and unlike a sum, it passes over a NaN."""

Terms = dict[str, PyTree]
"""A value for each reduction, by its name."""


_at_once = ContextVar("cells_at_once", default=False)


@contextmanager
def taking_cells(*, at_once: bool) -> Iterator[None]:
    """A program that is traced in this block takes a pack's cells all at once, or else in turn."""
    token = _at_once.set(at_once)
    try:
        yield
    finally:
        _at_once.reset(token)


def cell_numbers(count: int) -> jax.Array:
    return jnp.arange(1.0, count + 1)


def over_cells(
    one_cell: Callable[[PyTree], tuple[PyTree, Terms]], cells: PyTree, reductions: Mapping[str, Reduction]
) -> tuple[PyTree, Terms]:
    """Call `one_cell` with each cell's entries of `cells`, whose arrays have the cells as their first axis.

    It returns what is kept for that cell, and the cell's terms. The result is what was kept, stacked over the cells,
    and the reduced terms.
    """

    def add_cell(so_far: Terms, cell: PyTree) -> tuple[Terms, PyTree]:
        kept, terms = one_cell(cell)
        return {name: each.combine(so_far[name], terms[name]) for name, each in reductions.items()}, kept

    if _at_once.get():
        kept, terms = jax.vmap(one_cell)(cells)
        return kept, {name: each.of_all(as_floats(terms[name])) for name, each in reductions.items()}
    first = as_floats({name: reduction.first for name, reduction in reductions.items()})
    reduced, kept = lax.scan(add_cell, first, cells)
    return kept, reduced


def map_cells(one_cell: Callable[[PyTree], PyTree], cells: PyTree) -> PyTree:
    """`over_cells` with nothing to reduce."""
    return over_cells(lambda cell: (one_cell(cell), {}), cells, {})[0]
