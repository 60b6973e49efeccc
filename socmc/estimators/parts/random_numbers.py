"""Random numbers for an estimator. They are a hash of a seed and a counter, so exported C draws the same ones."""

import jax
import jax.numpy as jnp
import numpy as np

from socmc.array_types import Scalar
from socmc.numerics.hashing import mix

_PERIOD = 2**24
"""The counter is part of the state, and so is a float32. That holds whole numbers only up to this."""
_HALF_BITS = 16


def next_count(count: Scalar) -> Scalar:
    return jnp.where(count < _PERIOD - 1, count + 1, 0.0)


def uniforms(seed: int, count: Scalar, size: int) -> tuple[jax.Array, jax.Array]:
    """Two independent arrays of numbers between 0 and 1."""
    keys = np.random.default_rng(seed).integers(2**32, size=size, dtype=np.uint32)
    bits = mix(mix(jnp.asarray(count).astype(jnp.uint32)) + keys)
    high, low = bits >> _HALF_BITS, bits & np.uint32(2**_HALF_BITS - 1)
    return (high.astype(float) + 0.5) / 2**_HALF_BITS, (low.astype(float) + 0.5) / 2**_HALF_BITS
