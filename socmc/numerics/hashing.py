"""The integer hash behind every random stream that runs inside a scan."""

import jax
import numpy as np


def mix(x: jax.Array) -> jax.Array:
    """The finaliser of MurmurHash3."""
    x = (x ^ (x >> 16)) * np.uint32(0x85EBCA6B)
    x = (x ^ (x >> 13)) * np.uint32(0xC2B2AE35)
    return x ^ (x >> 16)
