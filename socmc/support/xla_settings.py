"""XLA settings that must be made before JAX first computes."""

import contextlib
import os
import sys

from socmc.support.cores import cpu_features, given_cores, usable_cores

# Makes XLA:CPU compile a whole scan as one kernel. It is undocumented; without it results are the same, only slower.
_WHOLE_LOOP = "xla_cpu_small_while_loop_byte_threshold"
# With AVX2's 16 registers, a loop that LLVM unrolls is a tenth slower. With AVX-512's 32, it is a tenth faster.
_NO_UNROLLING = "xla_cpu_disable_loop_unrolling"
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
    for_avx2 = f"{_NO_UNROLLING}=1," if _has_only_avx2(flags) else ""
    ours = f"{_EXTRA}{for_avx2}{_WHOLE_LOOP}=100000000"
    return flags.replace(_EXTRA, ours + ",") if _EXTRA in flags else f"{flags} {ours}".strip()


def _has_only_avx2(flags: str) -> bool:
    """Only Linux is asked."""
    if "xla_cpu_max_isa=avx2" in flags.lower():
        return True
    features = cpu_features().split()
    return "avx2" in features and "avx512f" not in features


def configure() -> None:
    """Ask for whole-loop kernels and one CPU device per core, unless the user has chosen otherwise."""
    flags = os.environ["XLA_FLAGS"] = merged_flags(os.environ.get("XLA_FLAGS", ""))
    cores = usable_cores()
    for name in _THREAD_POOLS if given_cores() else ():
        inherited = os.environ.get(name, "")  # It may be that of the launcher, which had more cores.
        os.environ[name] = str(min(int(inherited), cores) if inherited.isdecimal() else cores)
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
