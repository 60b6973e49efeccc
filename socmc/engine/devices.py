"""Which devices to use, and how much to give them at once."""

from dataclasses import dataclass
from typing import Any

import jax

from socmc.backend import forget_cores
from socmc.errors import InputError, check_count, check_name, check_type

_INSTALL = 'Install JAX\'s CUDA build with pip install "socmc[cuda]" and check nvidia-smi, or set engine.platform=cpu.'

forget_cores()


@dataclass(frozen=True)
class Engine:
    """How to spread the work. No setting here changes a result beyond rounding."""

    chunk: int | None = None
    """Scenarios per Parquet part; by default 65,536 on CPUs, and as many for each GPU if its memory allows."""
    devices: int | None = None
    """By default all."""
    platform: str = "auto"
    """`cpu`, `gpu`, or `auto` for a GPU if there is one."""

    def __post_init__(self) -> None:
        check_name("engine.platform", self.platform, ("auto", "cpu", "gpu"))
        for key, most in (("chunk", 2**24), ("devices", len(self._available()))):
            if getattr(self, key) is not None:
                object.__setattr__(self, key, check_count(f"engine.{key}", getattr(self, key), at_most=most))

    def _available(self) -> list[Any]:
        try:
            return jax.local_devices(backend=None if self.platform == "auto" else self.platform)
        except (RuntimeError, AssertionError):  # The second comes when JAX_PLATFORMS names only missing ones.
            asked = "JAX_PLATFORMS" if self.platform == "auto" else f"engine.platform={self.platform}"
            raise InputError(f"{asked}: JAX finds no such device here. {_INSTALL}") from None

    def chosen_devices(self) -> list[Any]:
        return self._available()[: self.devices]


def as_engine(engine: Engine | None) -> Engine:
    return Engine() if engine is None else check_type("engine", engine, Engine)


def scenarios_that_fit(device: Any, bytes_each: int) -> int | None:
    """The power of two that fills at most a quarter of the device's memory; None if it states no limit."""
    limit = (device.memory_stats() or {}).get("bytes_limit")
    return limit and 1 << max(limit // (4 * bytes_each), 1).bit_length() - 1


def is_out_of_memory(error: Exception) -> bool:
    text = str(error).lower() if isinstance(error, jax.errors.JaxRuntimeError) else ""
    return isinstance(error, MemoryError) or "resource_exhausted" in text or "out of memory" in text
