"""Keeping compiled programs, in this process and on disk, so that they need not be traced and lowered again.

JAX's own cache knows a program only once it has been lowered, which is most of the wait before a small sweep.
"""

import hashlib
import os
import pickle
import threading
import uuid
from collections.abc import Callable, Sequence
from contextlib import suppress

import jax
import jaxlib
from jax.experimental import serialize_executable
from jax.stages import Compiled, Wrapped

from socmc.array_types import PyTree
from socmc.support import compilation_cache
from socmc.support.provenance import source_hash

_NAME = "sweep"
_MOST_KEPT = 8
"""In this process. A program takes some megabytes."""
_CHOOSE_A_DEVICE = ("jax_platforms", "jax_default_device")
"""These settings do not change a program that is given its devices."""

_kept: dict[str, Compiled] = {}
_lock = threading.Lock()


def program_for(
    fingerprint: str | None, devices: Sequence[jax.Device], arguments: PyTree, jitted: Callable[[str], Wrapped]
) -> Compiled:
    """The compiled form of `jitted(name)`, which returns a tree like its first argument.

    The `fingerprint` must cover all that decides the program, except for socmc's source, JAX's settings and the
    arguments' shapes. Without one, the program is not kept.
    """
    if fingerprint is None:
        return jitted(_NAME).lower(*arguments).compile()
    key = _key(fingerprint, devices, arguments)
    with _lock:
        program = _kept.pop(key, None)
    program = program or _loaded(key, devices, arguments) or _compiled(key, jitted, arguments)
    with _lock:
        _kept[key] = program
        for oldest in list(_kept)[:-_MOST_KEPT]:
            del _kept[oldest]
    return program


def _key(fingerprint: str, devices: Sequence[jax.Device], arguments: PyTree) -> str:
    leaves, structure = jax.tree.flatten(arguments)
    software = (source_hash(), jax.__version__, jaxlib.__version__, devices[0].client.platform_version)
    settings = sorted(
        (name, str(value))
        for name, value in jax.config.values.items()
        if "cache" not in name and name not in _CHOOSE_A_DEVICE
    )
    settings.append(("XLA_FLAGS", os.environ.get("XLA_FLAGS", "")))
    machine = [(device.id, device.device_kind) for device in devices]
    shapes = (str(structure), [(leaf.shape, str(leaf.dtype)) for leaf in leaves])
    return hashlib.sha256(repr((fingerprint, software, settings, machine, shapes)).encode()).hexdigest()


def _loaded(key: str, devices: Sequence[jax.Device], arguments: PyTree) -> Compiled | None:
    if (content := compilation_cache.read_entry(key)) is None:
        return None
    trees = jax.tree.structure((arguments, {})), jax.tree.structure(arguments[0])
    with suppress(jax.errors.JaxRuntimeError, pickle.UnpicklingError):  # It is then compiled again.
        return serialize_executable.deserialize_and_load(content, *trees, devices[0].client, devices)
    return None


def _compiled(key: str, jitted: Callable[[str], Wrapped], arguments: PyTree) -> Compiled:
    if not compilation_cache.is_in_use():
        return jitted(_NAME).lower(*arguments).compile()
    # A CPU's program loses its kernels if it is stored after it was loaded. So JAX's own cache must not know its name.
    with compilation_cache.not_stored_by_jax():
        program = jitted(f"{_NAME}_{uuid.uuid4().hex}").lower(*arguments).compile()
    with suppress(ValueError, NotImplementedError, jax.errors.JaxRuntimeError):  # Not every program can be stored.
        compilation_cache.write_entry(key, serialize_executable.serialize(program)[0])
    return program
