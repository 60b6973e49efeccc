"""Loops over one segment that write their outputs in place."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from socmc.array_types import PyTree, Scalar, Tree

Step = Callable[[PyTree, PyTree], tuple[PyTree, PyTree]]
"""From a state and one input, to the next state and an output."""


def row(tree: Tree, index: Scalar) -> Tree:
    return jax.tree.map(
        lambda rows: lax.dynamic_index_in_dim(rows, index, keepdims=False, allow_negative_indices=False), tree
    )


def with_row(tree: Tree, index: Scalar, new: Tree) -> Tree:
    return jax.tree.map(lambda rows, one: lax.dynamic_update_index_in_dim(rows, one, index, 0), tree, new)


def zero_of_its_own(scenario: Scalar) -> jax.Array:
    """From a scenario's index, a 0 that XLA cannot see through.

    On a GPU each lane counts its ticks from this, since what is computed once for all lanes takes kernels of its own.
    """
    return jnp.asarray(scenario >> 31, np.int32)


def looked_up(tree: Tree, index: jax.Array) -> Tree:
    """`row`, for an index that each lane has of its own."""
    return jax.tree.map(lambda rows: rows.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False), tree)


def only_if(flag: jax.Array, change: Callable[[Tree], Tree], value: Tree) -> Tree:
    """A loop of one turn or none. It works in place, and XLA optimises its body apart from all else."""
    return lax.fori_loop(np.int32(0), flag.astype(np.int32), lambda _, value: change(value), value)


class Written(NamedTuple):
    """A loop's state, with a table for each leaf of its outputs."""

    state: PyTree
    by_tick: list[jax.Array]
    """Indexed [turn, sample, ...]."""
    by_frame: list[jax.Array]


class SegmentLoop(NamedTuple):
    """Takes the ticks of a segment in turns of a few samples each."""

    step: Step
    ticks: PyTree
    """The input of each tick, indexed [turn, sample]."""
    keeps: Scalar = 1
    """1 to keep every turn's outputs. With 0, each turn writes over the first, which costs little."""
    begin_frame: Step | None = None
    frames: PyTree = None
    """The input of `begin_frame`, indexed [frame]."""

    def run(self, start: Written) -> Written:
        turns = _length(self.ticks)
        if self.begin_frame is None:
            numbered = (jnp.arange(turns, dtype=np.int32), self.ticks)
            return lax.scan(lambda written, turn: (self._turn(written, *turn), None), start, numbered)[0]
        return lax.fori_loop(np.int32(0), np.int32(_length(self.frames)), self._frame, start)

    def _frame(self, number: jax.Array, written: Written) -> Written:
        assert self.begin_frame
        turns = _length(self.ticks) // _length(self.frames)
        state, outputs = self.begin_frame(written.state, row(self.frames, number))

        def one_turn(place: jax.Array, within: Written) -> Written:
            turn = number * turns + place
            return self._turn(within, turn, row(self.ticks, turn))

        after = lax.fori_loop(np.int32(0), np.int32(turns), one_turn, Written(state, written.by_tick, []))
        return after._replace(by_frame=_write(written.by_frame, outputs, number))

    def _turn(self, written: Written, turn: jax.Array, samples: PyTree) -> Written:
        state, outputs = lax.scan(self.step, written.state, samples, unroll=True)
        return written._replace(state=state, by_tick=_write(written.by_tick, outputs, turn * self.keeps))


def _length(tree: PyTree) -> int:
    return len(jax.tree.leaves(tree)[0])


def _write(tables: list[jax.Array], outputs: PyTree, index: jax.Array) -> list[jax.Array]:
    """The leaves of the outputs go to the first tables, in order. Any further tables stay as they are."""

    def write_one(table: jax.Array, values: jax.Array) -> jax.Array:
        lanes_axis = (1,) * (table.ndim - 1 - values.ndim)
        for_all = jnp.broadcast_to(values.reshape(values.shape + lanes_axis), table.shape[1:])
        return lax.dynamic_update_index_in_dim(table, for_all, index, 0, allow_negative_indices=False)

    new = list(map(write_one, tables, jax.tree.leaves(outputs)))
    return new + tables[len(new) :]
