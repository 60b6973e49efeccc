"""Running a function of one block of scenarios over many blocks and devices."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import jax
import numpy as np
from jax import lax
from jax.sharding import Mesh, PartitionSpec

BLOCK = 64
"""So many scenarios keep a scan's carry in a CPU's first cache."""


def _options(device: Any) -> dict[str, Any]:
    """On a CPU, a closer look at which of a loop's values need copying, if this XLA has it."""
    options = {"xla_cpu_copy_insertion_use_region_analysis": True}
    return options if device.platform == "cpu" and _accepts(device, *options) else {}


@cache
def _accepts(device: Any, option: str) -> bool:
    try:
        with jax.default_device(device):
            jax.jit(lambda: 0, compiler_options={option: True}).lower().compile()
    except jax.errors.JaxRuntimeError:
        return False
    return True


def over_blocks(function: Callable[..., Any], devices: Sequence[Any]) -> Any:
    """Compile `function(shared, *block)` for arguments that, but for the first, have a row per block."""
    mesh, split = Mesh(np.array(devices), ("scenario",)), PartitionSpec("scenario")

    def blocks(shared: Any, rows: Any) -> Any:
        return lax.map(lambda block: function(shared, *block), rows)

    spread = jax.shard_map(blocks, mesh=mesh, in_specs=(PartitionSpec(), split), out_specs=split, check_vma=False)
    return jax.jit(lambda shared, *rows: spread(shared, rows), compiler_options=_options(devices[0]))
