"""A block's tree of many scalars as two arrays, since a call costs time for each array that it passes."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp

from socmc.array_types import Array, PyTree
from socmc.numerics.lanes import Leaves


class Packed(NamedTuple):
    varying: Array
    """What differs between the lanes, indexed [number, lane]."""
    common: Array
    """What the lanes share, indexed [number]."""


class Packing:
    """Packs trees that have these `leaves`. The lanes are the first `axis` of their arrays, or the last."""

    def __init__(self, leaves: Leaves, axis: int = 0) -> None:
        self._axis = axis
        self._leaves, self._structure = jax.tree.flatten(leaves)
        self.sizes = Packed(
            varying=sum(math.prod(leaf.shape) for leaf in self._leaves if leaf.varies),
            common=sum(math.prod(leaf.shape) for leaf in self._leaves if not leaf.varies),
        )

    def pack(self, tree: PyTree, lanes: int) -> Packed:
        pairs = list(zip(self._leaves, jax.tree.leaves(tree), strict=True))
        varying = [
            value.reshape(-1, lanes) if self._axis else value.reshape(lanes, -1).T
            for leaf, value in pairs
            if leaf.varies
        ]
        common = [value.ravel() for leaf, value in pairs if not leaf.varies]
        return Packed(jnp.concatenate([jnp.zeros((0, lanes)), *varying]), jnp.concatenate([jnp.zeros(0), *common]))

    def unpack(self, packed: Packed) -> PyTree:
        values, used = [], {True: 0, False: 0}
        for leaf in self._leaves:
            rows = slice(used[leaf.varies], used[leaf.varies] + math.prod(leaf.shape))
            used[leaf.varies] = rows.stop
            if leaf.varies and self._axis:
                values.append(packed.varying[rows].reshape(*leaf.shape, -1))
            elif leaf.varies:
                values.append(packed.varying[rows].T.reshape(packed.varying.shape[1], *leaf.shape))
            else:
                values.append(packed.common[rows].reshape(leaf.shape))
        return jax.tree.unflatten(self._structure, values)
