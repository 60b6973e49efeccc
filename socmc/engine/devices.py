"""Which devices to use, and how much to give them at once."""

from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass

import jax

from socmc.engine.layout import style_of
from socmc.errors import InputError, check_count, check_name, check_type
from socmc.support.xla_settings import forget_cores

_INSTALL = (
    'Install JAX\'s CUDA build with pip install "socmc[cuda]", or "socmc[cuda13]" if nvidia-smi shows CUDA 13; '
    "or set engine.platform=cpu."
)

WIDEST = 1 << 19
"""The most scenarios on one GPU. Equal chunks have over half as many, and that fills it: an A100 runs 221,184 threads
at once, and an H100 270,336."""
_MEMORY_MARGIN = 32
"""A running program holds up to eight times its state, and may take a quarter of the memory."""

forget_cores()


@dataclass(frozen=True)
class Engine:
    """Which devices do the work, and how much they get at once. No setting here changes a result beyond rounding."""

    chunk: int | None = None
    """The number of scenarios in each Parquet part of the results.

    None means 65,536 on CPUs. On GPUs it means up to 524,288 for each GPU, if a quarter of its memory holds them.
    """
    devices: int | None = None
    """The number of devices to use. None means all of them."""
    platform: str = "auto"
    """`auto` uses a GPU if there is one. `cpu` keeps every task off the GPU. `gpu` is an error if there is no GPU."""

    def __post_init__(self) -> None:
        check_name("engine.platform", self.platform, ("auto", "cpu", "gpu"))
        for key, most in (("chunk", 2**24), ("devices", len(self._available()))):
            if getattr(self, key) is not None:
                object.__setattr__(self, key, check_count(f"engine.{key}", getattr(self, key), at_most=most))

    def _available(self) -> list[jax.Device]:
        default = jax.config.values["jax_default_device"]
        try:
            automatic = getattr(default, "platform", default)
            return jax.local_devices(backend=automatic if self.platform == "auto" else self.platform)
        except (RuntimeError, AssertionError):  # The second comes when JAX_PLATFORMS names only missing ones.
            asked = "JAX_PLATFORMS" if self.platform == "auto" else f"engine.platform={self.platform}"
            raise InputError(f"{asked}: JAX finds no such device here. {_INSTALL}") from None

    def chosen_devices(self) -> list[jax.Device]:
        return self._available()[: self.devices]


def as_engine(engine: Engine | None) -> Engine:
    return Engine() if engine is None else check_type("engine", engine, Engine)


def in_precision(precision: str) -> AbstractContextManager[None]:
    """While this is entered, JAX computes in `float32` or in `float64`."""
    return jax.enable_x64(precision == "float64")


def host_engine(otherwise: Engine) -> Engine:
    """For work that belongs on a CPU. It is `otherwise` if JAX_PLATFORMS leaves the CPUs out."""
    with suppress(InputError):
        return Engine(platform="cpu")
    return otherwise


def host_devices(chosen: Sequence[jax.Device]) -> Sequence[jax.Device]:
    """The chosen devices if they are CPUs, or if JAX_PLATFORMS leaves those out."""
    if chosen[0].platform != "cpu":
        with suppress(InputError):
            return Engine(platform="cpu").chosen_devices()
    return chosen


@contextmanager
def on_the_host() -> Iterator[None]:
    """In this block, all that names no platform runs on the CPU, unless JAX_PLATFORMS leaves that out."""
    usual = jax.config.values["jax_default_device"]
    jax.config.update("jax_default_device", host_engine(Engine()).chosen_devices()[0])
    try:
        yield
    finally:
        jax.config.update("jax_default_device", usual)


def never_start_a_gpu() -> None:
    """For a process that will use none, before JAX first computes. Merely starting one takes some of its memory."""
    if "cpu" in (jax.config.values["jax_platforms"] or "cpu").split(","):
        jax.config.update("jax_platforms", "cpu")


def lanes_to_fill(devices: Sequence[jax.Device]) -> int:
    """How many scenarios at once keep these devices busy. It is 0 for CPUs, which any usual batch does."""
    return WIDEST // 2 * len(devices) if style_of(devices).is_wide else 0


def wide_chunk(devices: Sequence[jax.Device], total: int, state_bytes: int) -> int:
    """The size of equal chunks that make up `total`, each as wide as the GPUs can use and hold."""
    most = WIDEST
    if limit := (devices[0].memory_stats() or {}).get("bytes_limit"):
        most = min(most, max(limit // (_MEMORY_MARGIN * state_bytes), 1))
    chunks = -(-total // (most * len(devices)))
    return -(-total // chunks)


def is_out_of_memory(error: Exception) -> bool:
    """JAX reports it as one kind of error from a running program, and as another from a transfer or a launch."""
    text = str(error).lower() if isinstance(error, jax.errors.JaxRuntimeError | ValueError) else ""
    return isinstance(error, MemoryError) or "resource_exhausted" in text or "out of memory" in text
