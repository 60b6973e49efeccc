"""XLA settings that must be made before JAX first computes."""

import contextlib
import os
import sys

from socmc.support.cores import given_cores, usable_cores

# Makes XLA:CPU compile a whole scan as one kernel. It is undocumented; without it results are the same, only slower.
_WHOLE_LOOP = "xla_cpu_small_while_loop_byte_threshold"
_EXTRA = "--xla_backend_extra_options="
_DEVICES = "JAX_NUM_CPU_DEVICES"
_THREAD_POOLS = ("PJRT_NPROC", "OMP_NUM_THREADS")
"""They size the thread pools of XLA, and of Arrow and BLAS, which otherwise take every core that they see."""
WITHOUT_GPU = {"JAX_PLATFORMS": "cpu", "CUDA_VISIBLE_DEVICES": ""}
"""The environment of a helper process. JAX would take most of a GPU's memory in each one that started it."""
_OURS: dict[str, str] = {}


def merged_flags(flags: str) -> str:
    """The user's XLA_FLAGS with ours added; theirs win."""
    if _WHOLE_LOOP in flags:
        return flags
    ours = f"{_EXTRA}{_WHOLE_LOOP}=100000000"
    return flags.replace(_EXTRA, ours + ",") if _EXTRA in flags else f"{flags} {ours}".strip()


def configure() -> None:
    """Ask for whole-loop kernels and one CPU device per core, unless the user has chosen otherwise."""
    flags = os.environ["XLA_FLAGS"] = merged_flags(os.environ.get("XLA_FLAGS", ""))
    cores = usable_cores()
    for name in _THREAD_POOLS if given_cores() else ():
        os.environ.setdefault(name, str(cores))
    if "xla_force_host_platform_device_count" in flags or _DEVICES in os.environ:
        return
    if (jax := sys.modules.get("jax")) is None:
        os.environ[_DEVICES] = _OURS[_DEVICES] = str(cores)
    elif jax.config.jax_num_cpu_devices < 0:
        with contextlib.suppress(RuntimeError):  # JAX has started already, and keeps the devices it has.
            jax.config.update("jax_num_cpu_devices", cores)


def forget_cores() -> None:
    """Once JAX has read the number of cores, keep it from child processes, which may run on other machines."""
    if _OURS.pop(_DEVICES, "") == os.environ.get(_DEVICES):
        del os.environ[_DEVICES]
