"""The loop over a pack's cells inside one sample: map a function over them, and reduce what it finds.

The cells are taken in turn, so a program is no longer for more cells, and one cell's work fits a CPU's first cache.
"""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from socmc.algebra import as_floats, widened
from socmc.array_types import PyTree, Scalar


class Reduction(NamedTuple):
    """A way to make one value of all the cells' terms."""

    first: PyTree
    """The value before the first cell."""
    combine: Callable[[PyTree, PyTree], PyTree]
    """From the value so far and one cell's term, to the next value."""


class Numbered(NamedTuple):
    """A cell's value, with the cell's number from 1."""

    value: Scalar
    number: Scalar


def sum_like(example: PyTree) -> Reduction:
    """The sum of trees with this structure."""
    return Reduction(jax.tree.map(lambda _: 0.0, example), lambda total, term: jax.tree.map(jnp.add, total, term))


def _lesser(least: Numbered, term: Numbered) -> Numbered:
    is_less = term.value < least.value
    return Numbered(jnp.where(is_less, term.value, least.value), jnp.where(is_less, term.number, least.number))


SUM = sum_like(0.0)
MIN_MAX = Reduction((math.inf, -math.inf), widened)
LARGEST = Reduction(0.0, lambda largest, term: jnp.where(term > largest, term, largest))
"""For terms that are not negative."""
FIRST_LEAST = Reduction(Numbered(math.inf, 0.0), _lesser)
"""For `Numbered` terms. Like `MIN_MAX` and `LARGEST`, and unlike a sum, it passes over a NaN."""

Terms = dict[str, PyTree]
"""A value for each reduction, by its name."""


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

    first = as_floats({name: reduction.first for name, reduction in reductions.items()})
    reduced, kept = lax.scan(add_cell, first, cells)
    return kept, reduced


def map_cells(one_cell: Callable[[PyTree], PyTree], cells: PyTree) -> PyTree:
    """`over_cells` with nothing to reduce."""
    return over_cells(lambda cell: (one_cell(cell), {}), cells, {})[0]
