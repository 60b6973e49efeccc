"""Loops over one segment that write their outputs in place."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

Step = Callable[[Any, Any], tuple[Any, Any]]


def row(tree: Any, index: Any) -> Any:
    return jax.tree.map(
        lambda rows: lax.dynamic_index_in_dim(rows, index, keepdims=False, allow_negative_indices=False), tree
    )


def only_if(flag: jax.Array, change: Callable[[Any], Any], value: Any) -> Any:
    """A loop of one turn or none. It works in place, and XLA optimises its body apart from all else."""
    return lax.fori_loop(np.int32(0), flag.astype(np.int32), lambda _, value: change(value), value)


def _written(tables: list[Any], outputs: Any, index: jax.Array) -> list[Any]:
    """The outputs go to the first of the `tables`."""

    def one(table: jax.Array, values: jax.Array) -> jax.Array:
        lanes_axis = (1,) * (table.ndim - 1 - values.ndim)
        spread = jnp.broadcast_to(values.reshape(values.shape + lanes_axis), table.shape[1:])
        return lax.dynamic_update_index_in_dim(table, spread, index, 0, allow_negative_indices=False)

    new = list(map(one, tables, jax.tree.leaves(outputs)))
    return new + tables[len(new) :]


def _turn(step: Step, moves: Any, carry: Any, turn: jax.Array, samples: Any) -> Any:
    state, outputs = lax.scan(step, carry[0], samples, unroll=True)
    return state, _written(carry[1], outputs, turn * moves)


def scan_into(tables: list[Any], moves: Any, inputs: Any, step: Step, start: Any) -> Any:
    """Over `inputs` by [turn, sample]. Returns the last state and the tables.

    Unless `moves` is 1, each turn writes over the first, which costs little.
    """
    turns = jnp.arange(len(jax.tree.leaves(inputs)[0]), dtype=np.int32)
    return lax.scan(lambda carry, now: (_turn(step, moves, carry, *now), None), (start, tables), (turns, inputs))[0]


def legs_into(
    tables: list[Any], moves: Any, inputs: Any, step: Step, start: Any, pause: Step, before: Any, leg_tables: list[Any]
) -> Any:
    """The same in legs. Before each, `pause` takes its row of `before`, and writes to `leg_tables`, which come last."""
    legs = len(jax.tree.leaves(before)[0])
    turns = len(jax.tree.leaves(inputs)[0]) // legs

    def leg(number: jax.Array, carry: Any) -> Any:
        state, tables, leg_tables = carry
        state, outputs = pause(state, row(before, number))

        def one(place: jax.Array, carry: Any) -> Any:
            turn = number * turns + place
            return _turn(step, moves, carry, turn, row(inputs, turn))

        return *lax.fori_loop(np.int32(0), np.int32(turns), one, (state, tables)), _written(leg_tables, outputs, number)

    return lax.fori_loop(np.int32(0), np.int32(legs), leg, (start, tables, leg_tables))
