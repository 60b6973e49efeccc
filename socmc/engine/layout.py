"""How scenarios are laid over devices: on a CPU in narrow blocks, one after another; on a GPU in one wide block."""

from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jax.stages import Wrapped

from socmc.array_types import PyTree

BLOCK = 128
"""So many scenarios keep a scan's carry in a CPU's first cache. At 64, LLVM writes out each lane, which is slow."""


class DeviceStyle(NamedTuple):
    """What suits a kind of device. docs/architecture.md and docs/guides/gpus.md have the reasons."""

    is_wide: bool
    unroll: int
    """Samples in one turn of a scan's loop."""
    shares_plant: bool
    """Whether the estimators read one stored stream of signals. If not, each simulates the plant again."""
    options: Mapping[str, int]
    """The compiler's options. Region analysis is a closer look at which of a loop's values need copying. It must stay
    off on a CPU: with loops as kernels, it lets a state be overwritten before an inner loop has read it."""


STYLES = {
    "narrow": DeviceStyle(is_wide=False, unroll=2, shares_plant=True, options={"xla_cpu_prefer_vector_width": 512}),
    "wide": DeviceStyle(
        is_wide=True, unroll=12, shares_plant=False, options={"xla_gpu_copy_insertion_use_region_analysis": True}
    ),
}

_STYLE_OF = {"cpu": "narrow"}


def style_of(devices: Sequence[jax.Device]) -> DeviceStyle:
    return STYLES[_STYLE_OF.get(devices[0].platform, "wide")]


def round_up(count: int, multiple: int) -> int:
    return -(-count // multiple) * multiple


@cache
def _is_known(*options: tuple[str, int]) -> bool:
    """Whether this XLA has these options."""
    try:
        jax.jit(lambda: 0, compiler_options=dict(options)).lower().compile()
    except jax.errors.JaxRuntimeError:
        return False
    return True


def sharding(devices: Sequence[jax.Device], *, split: bool) -> NamedSharding:
    """The sharding of an array whose rows are split between the devices, or of which each device has a copy."""
    mesh = Mesh(np.array(devices), ("scenario",))
    return NamedSharding(mesh, PartitionSpec("scenario") if split else PartitionSpec())


def on_devices(
    function: Callable[..., PyTree],
    devices: Sequence[jax.Device],
    style: DeviceStyle,
    *,
    split: int,
    whole: int,
    donated: tuple[int, ...] = (),
) -> Wrapped:
    """`jax.jit`, where each device gets its rows of the first `split` arguments, and all of the next `whole` ones."""
    rows = sharding(devices, split=True)
    shardings = (rows,) * split + (sharding(devices, split=False),) * whole
    specs = tuple(each.spec for each in shardings)
    mapped = jax.shard_map(function, mesh=rows.mesh, in_specs=specs, out_specs=rows.spec, check_vma=False)
    known = dict(style.options) if _is_known(*style.options.items()) else None
    return jax.jit(mapped, in_shardings=shardings, out_shardings=rows, compiler_options=known, donate_argnums=donated)


class Layout(NamedTuple):
    """The one shape that a program is compiled for."""

    devices: Sequence[jax.Device]
    style: DeviceStyle
    blocks: int
    """The number of blocks that each device takes in one call."""
    lanes: int

    @classmethod
    def of(cls, devices: Sequence[jax.Device], style: DeviceStyle, scenarios: int, narrow_blocks: int) -> "Layout":
        """Wide blocks take all the `scenarios` at once. Of narrow ones, each device takes `narrow_blocks`.

        Every core that takes part holds its own tables, so those that would have no block are left out. Their number
        is rounded up to a power of two, since each number is compiled anew.
        """
        if style.is_wide:
            return cls(devices, style, 1, round_up(-(-scenarios // len(devices)), BLOCK))
        blocks = -(-scenarios // BLOCK)
        return cls(devices[: 1 << (blocks - 1).bit_length()], style, narrow_blocks, BLOCK)

    @property
    def rows(self) -> int:
        return self.blocks * len(self.devices)

    def place(self, indices: np.ndarray) -> "Placing":
        """Give each of these scenarios a lane.

        A narrow block reads its noise as one slice, so its lanes are the scenarios from a multiple of its width on.
        """
        slots = np.arange(len(indices))
        if indices[0] % BLOCK == 0 and len(indices) % self.lanes == 0 and (np.diff(indices) == 1).all():
            return Placing(slots, slots.reshape(-1, self.lanes), indices.reshape(-1, self.lanes))  # As in most chunks.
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
    """Where scenarios lie in the blocks."""

    slots: np.ndarray
    """Each scenario's place among all lanes."""
    sources: np.ndarray
    """Which scenario's draws each lane takes, indexed [block, lane]. A spare lane takes a neighbour's."""
    indices: np.ndarray
    """Which scenario's noise each lane gets, indexed in the same way."""
