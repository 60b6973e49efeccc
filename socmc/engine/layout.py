"""How scenarios are laid over devices: on a CPU in narrow blocks, one after another; on a GPU in one wide block."""

from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

BLOCK = 128
"""So many scenarios keep a scan's carry in a CPU's first cache. At 64, LLVM writes out each lane, which is slow."""


class Style(NamedTuple):
    """What suits a kind of device. docs/architecture.md and docs/gpus.md have the reasons."""

    is_wide: bool
    unroll: int
    """Samples in one turn of a scan's loop."""
    shares_world: bool
    """Whether estimators read one stored stream of samples, or each computes it again."""
    options: Mapping[str, Any]
    """For the compiler. Region analysis is a closer look at which of a loop's values need copying. It must stay off on
    a CPU: with loops as kernels, it lets a state be overwritten before an inner loop has read it."""


STYLES = {
    "narrow": Style(is_wide=False, unroll=2, shares_world=True, options={"xla_cpu_prefer_vector_width": 512}),
    "wide": Style(
        is_wide=True, unroll=12, shares_world=False, options={"xla_gpu_copy_insertion_use_region_analysis": True}
    ),
}

_STYLE_OF = {"cpu": "narrow"}


def style_of(devices: Sequence[Any]) -> Style:
    return STYLES[_STYLE_OF.get(devices[0].platform, "wide")]


def round_up(count: int, multiple: int) -> int:
    return -(-count // multiple) * multiple


@cache
def _is_known(*options: tuple[str, Any]) -> bool:
    """Whether this XLA has these options."""
    try:
        jax.jit(lambda: 0, compiler_options=dict(options)).lower().compile()
    except jax.errors.JaxRuntimeError:
        return False
    return True


def sharding(devices: Sequence[Any], *, split: bool) -> NamedSharding:
    """Of arrays whose rows are split between the devices, or of which each has a copy."""
    mesh = Mesh(np.array(devices), ("scenario",))
    return NamedSharding(mesh, PartitionSpec("scenario") if split else PartitionSpec())


def spread(
    function: Callable[..., Any], devices: Sequence[Any], style: Style, *, split: int, whole: int, **options: Any
) -> Any:
    """`jax.jit`, where each device gets its rows of the first `split` arguments, and all of the next `whole` ones."""
    rows = sharding(devices, split=True)
    shardings = (rows,) * split + (sharding(devices, split=False),) * whole
    specs = tuple(each.spec for each in shardings)
    mapped = jax.shard_map(function, mesh=rows.mesh, in_specs=specs, out_specs=rows.spec, check_vma=False)
    known = dict(style.options) if _is_known(*style.options.items()) else None
    return jax.jit(mapped, in_shardings=shardings, out_shardings=rows, compiler_options=known, **options)


class Layout(NamedTuple):
    """The one shape that a program is compiled for."""

    devices: Sequence[Any]
    style: Style
    blocks: int
    """For each device."""
    lanes: int

    @classmethod
    def of(cls, devices: Sequence[Any], style: Style, scenarios: int, narrow_blocks: int) -> "Layout":
        """Wide blocks take all the `scenarios` at once. Of narrow ones, each device takes `narrow_blocks`."""
        if style.is_wide:
            return cls(devices, style, 1, round_up(-(-scenarios // len(devices)), BLOCK))
        return cls(devices, style, narrow_blocks, BLOCK)

    @property
    def rows(self) -> int:
        return self.blocks * len(self.devices)

    def place(self, indices: np.ndarray) -> "Placing":
        """Give each of these scenarios a lane.

        A narrow block reads its noise as one slice, so its lanes are the scenarios from a multiple of its width on.
        """
        slots = np.arange(len(indices))
        if not self.style.is_wide:
            block, lane = np.divmod(indices, BLOCK)
            opens_block = (np.diff(block) != 0) | (np.diff(lane) <= 0)
            slots = np.r_[0, np.cumsum(opens_block)] * BLOCK + lane
        owners = np.zeros(round_up(slots[-1] + 1, self.lanes), int)
        owners[slots] = np.arange(len(slots))
        sources = np.maximum.accumulate(owners).reshape(-1, self.lanes)
        if self.style.is_wide:
            return Placing(slots, sources, indices[sources])
        return Placing(slots, sources, indices[sources[:, -1:]] // BLOCK * BLOCK + np.arange(BLOCK))


class Placing(NamedTuple):
    slots: np.ndarray
    """Each scenario's place among all lanes."""
    sources: np.ndarray
    """[block, lane]: which scenario's draws a lane takes. A spare one takes a neighbour's."""
    indices: np.ndarray
    """[block, lane]: whose noise it gets."""
