"""The mean of the last few samples, at a cost that does not grow with their number."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from socmc.algebra import select
from socmc.array_types import Flag, Scalar

_EMPTY = -1.0


def _index(position: Scalar) -> jax.Array:
    return jnp.asarray(position).astype(jnp.uint32)


class MovingAverage(NamedTuple):
    """A ring buffer of values that are not negative.

    The sum starts again on every lap of the ring, so rounding errors cannot build up.
    """

    ring: jax.Array
    position: Scalar
    """Where the next value goes. It moves on every sample, valid or not, so it is the same in all scenarios."""
    oldest: Scalar
    """The value at `position`. Reading it after the write, a step early, lets XLA update the ring in place."""
    filled: Scalar
    """The number of valid values in the ring."""
    this_lap: Scalar
    """The sum of the values that were written in this lap."""
    last_lap: Scalar
    """The sum of the last lap's values that have not been overwritten yet."""

    @classmethod
    def empty(cls, length: int) -> "MovingAverage":
        return cls(jnp.full(length, _EMPTY), position=0.0, oldest=_EMPTY, filled=0.0, this_lap=0.0, last_lap=0.0)

    def push(self, value: Scalar, valid: Flag) -> "MovingAverage":
        """Replace the oldest value. A value that is not valid takes a place too, but is left out of the mean."""
        lapped = self.position == len(self.ring) - 1
        position = select(lapped, 0.0, self.position + 1)
        ring = jax.lax.dynamic_update_index_in_dim(self.ring, select(valid, value, _EMPTY), _index(self.position), 0)
        this_lap = self.this_lap + select(valid, value, 0.0)
        return MovingAverage(
            ring=ring,
            position=position,
            oldest=jax.lax.dynamic_index_in_dim(ring, _index(position), 0, keepdims=False),
            filled=self.filled + select(valid, 1.0, 0.0) - select(self.oldest == _EMPTY, 0.0, 1.0),
            this_lap=select(lapped, 0.0, this_lap),
            last_lap=select(lapped, this_lap, jnp.maximum(self.last_lap - jnp.maximum(self.oldest, 0.0), 0.0)),
        )

    def mean(self) -> Scalar:
        """The mean of the valid values, or 0 if there are none."""
        return (self.this_lap + self.last_lap) / jnp.maximum(self.filled, 1.0)
