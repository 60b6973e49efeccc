"""Running a function of one block of scenarios over many blocks and devices."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from jax import lax
from jax.sharding import Mesh, PartitionSpec

BLOCK = 64
"""So many scenarios keep a scan's carry in a CPU's first cache."""


def over_blocks(function: Callable[..., Any], devices: Sequence[Any]) -> Any:
    """Compile `function(shared, *block)` for arguments that, but for the first, have a row per block."""
    mesh, split = Mesh(np.array(devices), ("scenario",)), PartitionSpec("scenario")

    def blocks(shared: Any, rows: Any) -> Any:
        return lax.map(lambda block: function(shared, *block), rows)

    spread = jax.shard_map(blocks, mesh=mesh, in_specs=(PartitionSpec(), split), out_specs=split, check_vma=False)
    return jax.jit(lambda shared, *rows: spread(shared, rows))
