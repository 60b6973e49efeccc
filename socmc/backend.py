"""XLA settings that must be made before JAX first computes."""

import contextlib
import os
import platform
import sys
import warnings
import zlib
from pathlib import Path

# Makes XLA:CPU compile a whole scan as one kernel. It is undocumented; without it results are the same, only slower.
_WHOLE_LOOP = "xla_cpu_small_while_loop_byte_threshold"
_EXTRA = "--xla_backend_extra_options="
_DEVICES = "JAX_NUM_CPU_DEVICES"
_OURS: dict[str, str] = {}
_CACHE_BYTES = 500_000_000


def merged_flags(flags: str) -> str:
    """The user's XLA_FLAGS with ours added; theirs win."""
    if _WHOLE_LOOP in flags:
        return flags
    ours = f"{_EXTRA}{_WHOLE_LOOP}=100000000"
    return flags.replace(_EXTRA, ours + ",") if _EXTRA in flags else f"{flags} {ours}".strip()


def configure() -> None:
    """Ask for whole-loop kernels and one CPU device per core, unless the user has chosen otherwise."""
    flags = os.environ["XLA_FLAGS"] = merged_flags(os.environ.get("XLA_FLAGS", ""))
    if "xla_force_host_platform_device_count" in flags or _DEVICES in os.environ:
        return
    cores = (len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()) or 1
    if (jax := sys.modules.get("jax")) is None:
        os.environ[_DEVICES] = _OURS[_DEVICES] = str(cores)
    elif jax.config.jax_num_cpu_devices < 0:
        with contextlib.suppress(RuntimeError):  # JAX has started already, and keeps the devices it has.
            jax.config.update("jax_num_cpu_devices", cores)


def forget_cores() -> None:
    """Once JAX has read the number of cores, keep it from child processes, which may run on other machines."""
    if _OURS.pop(_DEVICES, "") == os.environ.get(_DEVICES):
        del os.environ[_DEVICES]


def use_compilation_cache() -> None:
    """Keep compiled programs on disk: in SOCMC_CACHE, unless that is `off`, or else in the user's cache folder."""
    import jax

    chosen = os.environ.get("SOCMC_CACHE")
    if chosen == "off" or jax.config.jax_compilation_cache_dir:  # type: ignore[attr-defined]
        return
    with contextlib.suppress(OSError, RuntimeError):  # Without a usable folder, every run compiles.
        root = Path(chosen or Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "socmc"))
        # Nodes of a cluster share a home, but not always a kind of CPU.
        folder = root / f"{platform.machine()}-{zlib.crc32(_cpu_features().encode()):08x}"
        folder.mkdir(parents=True, exist_ok=True, mode=0o700)
        _trim(folder)
        jax.config.update("jax_compilation_cache_dir", str(folder))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)
        # A damaged entry or a full disk costs a compilation, and nothing else.
        warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")


def _cpu_features() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    return next((line for line in lines if line.startswith(("flags", "Features"))), platform.node())


def _trim(folder: Path) -> None:
    """Delete the oldest entries beyond the size limit."""
    total = 0
    for status, path in sorted(((path.stat(), path) for path in folder.iterdir()), key=lambda pair: -pair[0].st_mtime):
        total += status.st_size
        if total > _CACHE_BYTES:
            path.unlink(missing_ok=True)
