"""The mean of the last few samples, at a cost that does not grow with their number."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from socmc.algebra import select
from socmc.array_types import Scalar

_EMPTY = -1.0


def _index(position: Scalar) -> jax.Array:
    return jnp.asarray(position).astype(jnp.uint32)


class Window(NamedTuple):
    """A ring of values that are not negative. Its sum restarts on every lap, so rounding cannot build up."""

    ring: jax.Array
    position: Scalar
    """It moves on every sample, missing or not, so that all scenarios share it."""
    oldest: Scalar
    """The value at `position`. Reading it after the write, a step early, lets XLA update the ring in place."""
    filled: Scalar
    this_lap: Scalar
    last_lap: Scalar
    """The sum of what has not been overwritten yet."""

    @classmethod
    def empty(cls, length: int) -> "Window":
        return cls(jnp.full(length, _EMPTY), 0.0, _EMPTY, 0.0, 0.0, 0.0)

    def push(self, value: Scalar, valid: Scalar) -> "Window":
        """Replace the oldest value. One that is not valid takes its place but is left out of the mean."""
        lapped = self.position == len(self.ring) - 1
        position = select(lapped, 0.0, self.position + 1)
        ring = jax.lax.dynamic_update_index_in_dim(self.ring, select(valid, value, _EMPTY), _index(self.position), 0)
        this_lap = self.this_lap + select(valid, value, 0.0)
        return Window(
            ring=ring,
            position=position,
            oldest=jax.lax.dynamic_index_in_dim(ring, _index(position), 0, keepdims=False),
            filled=self.filled + select(valid, 1.0, 0.0) - select(self.oldest == _EMPTY, 0.0, 1.0),
            this_lap=select(lapped, 0.0, this_lap),
            last_lap=select(lapped, this_lap, jnp.maximum(self.last_lap - jnp.maximum(self.oldest, 0.0), 0.0)),
        )

    def mean(self) -> Scalar:
        """0 when the window holds no valid value."""
        return (self.this_lap + self.last_lap) / jnp.maximum(self.filled, 1.0)
