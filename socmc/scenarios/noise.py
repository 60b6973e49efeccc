"""Gaussian noise for every scenario, step and channel, read from one shuffled pool.

Drawing a normal number per step costs several times the filter that it feeds. Instead, scenario s reads
pool[(s + offset) mod POOL], where the offset is a hash of the seed, channel, step and s // POOL. Neighbouring
scenarios then read neighbouring entries, and a block of them reads one slice.
"""

import copy
import zlib
from collections.abc import Iterable

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from socmc.array_types import Array, Flag, Scalar
from socmc.numerics.hashing import mix
from socmc.scenarios.factors import NOISE_FACTORS

POOL = 1 << 16


def make_pool(seed: int) -> np.ndarray:
    """The normal quantiles with mean 0 and variance 1, shuffled and written twice so that a slice never wraps."""
    from scipy import special  # Slow to import.

    values = special.ndtri((np.arange(POOL) + 0.5) / POOL)
    return np.tile(np.random.default_rng(seed).permutation(values / values.std()), 2)


def pool_for(factors: Iterable[str], seed: int, precision: str) -> np.ndarray | None:
    """The pool, or None if none of these factors is noise."""
    return make_pool(seed).astype(precision) if any(name in NOISE_FACTORS for name in factors) else None


@jax.custom_batching.custom_vmap
def _read(pool: jax.Array, start: jax.Array, lane: jax.Array) -> jax.Array:
    return pool[start + lane]


@_read.def_vmap
def _read_block(
    size: int, batched: list[bool], pool: jax.Array, start: jax.Array, lane: jax.Array
) -> tuple[jax.Array, bool]:
    if batched[1]:
        return pool[start + lane], True
    return lax.dynamic_slice(pool, (start,), (size,), allow_negative_indices=False), True


class Noise:
    """The noise of scenario `first + lane`.

    Under `vmap`, either `first` is batched, or `lane` is 0, 1, 2, ... and the block does not cross a multiple of POOL.
    """

    def __init__(self, pool: Array, seed: Scalar, first: Scalar, lane: Scalar) -> None:
        self._pool, self._first, self._lane = pool, jnp.asarray(first, jnp.uint32), jnp.asarray(lane, jnp.uint32)
        self._key = mix(mix(self._first // POOL) + jnp.asarray(seed, jnp.uint32))

    @property
    def first(self) -> Scalar:
        """The index of the first scenario of those that are stepped together. They all share it."""
        return self._first

    @property
    def scenario(self) -> Scalar:
        return self._first + self._lane

    def of_cell(self, index: Scalar) -> "Noise":
        """The noise of one cell's sensor in a pack. The first cell has the noise that a single cell would have."""
        own = copy.copy(self)
        own._key = self._key + mix(index)
        return own

    def normal(self, channel: str, step: Scalar) -> Scalar:
        offset = mix(mix(step.astype(jnp.uint32) ^ np.uint32(zlib.crc32(channel.encode()))) + self._key)
        return _read(self._pool, (self._first + offset) & np.uint32(POOL - 1), self._lane)

    def share(self, channel: str, occasion: Scalar) -> Scalar:
        """A uniform float32 in [0, 1). It is not from the pool: scenarios meet an occasion at other ticks."""
        stream = mix(mix(self._first + self._lane) ^ np.uint32(zlib.crc32(channel.encode()))) + self._key
        return (mix(mix(stream) + mix(occasion)) >> 8).astype(np.float32) * np.float32(2.0**-24)

    def happens(self, channel: str, step: Scalar, threshold: Scalar) -> Flag:
        """True with the chance whose normal quantile is `threshold`."""
        return self.normal(channel, step) < threshold
