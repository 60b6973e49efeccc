"""Runs a user's function on the scenarios that socmc puts in shared memory; exchange.py states the protocol.

This is a program, and imports nothing of socmc, which would load JAX. Its arguments are the memory's and the socket's
descriptors, and its settings as JSON.
"""

import copy
import importlib
import inspect
import json
import os
import signal
import socket
import sys
import sysconfig
import threading
import time
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from importlib.machinery import SourceFileLoader
from mmap import mmap
from pathlib import Path
from types import CodeType, SimpleNamespace
from typing import Any

import numpy as np

_NOT_THE_USERS = (
    "/proc",
    "/sys",
    "/dev",
    "/etc",
    "/usr/share",
    "/usr/lib",
    sysconfig.get_path("stdlib"),
    Path(__file__).parents[1],
)
_FORM = "(X, z) -> (soc, z)"


class WrongForm(Exception):
    """The function does not fit, whatever the scenario."""


@cache
def holds_packages(folder: Path) -> bool:
    """Whether pip or the like has installed any there."""
    return folder.name in ("site-packages", "dist-packages") or (
        str(folder) in sys.path and any(folder.glob("*.dist-info"))
    )


def is_users(path: str) -> bool:
    file = Path(os.path.abspath(path))
    is_installed = ".cache" in file.parts or any(map(holds_packages, file.parents))
    return not is_installed and not any(file.is_relative_to(folder) for folder in _NOT_THE_USERS)


@cache
def compiled(path: str) -> CodeType:
    return compile(Path(path).read_bytes(), path, "exec", dont_inherit=True)


def compile_users_modules_once() -> None:
    """Not from `__pycache__`, which misses an edit within the same second; and not again, if one comes mid-run."""
    usual: Any = SourceFileLoader.get_code

    def get_code(loader: SourceFileLoader, name: str) -> Any:
        return compiled(loader.path) if is_users(loader.path) else usual(loader, name)

    SourceFileLoader.get_code = get_code  # type: ignore[assignment, method-assign]


def list_files_read(listing: str) -> Callable[[str], None]:
    """Write the names of the user's files that are opened to be read. Returns the way to add another."""
    descriptor = os.open(listing, os.O_WRONLY | os.O_APPEND)

    def note(path: str) -> None:
        os.write(descriptor, os.fsencode(os.path.abspath(path)) + b"\0")

    def hear(event: str, details: tuple[Any, ...]) -> None:
        if event == "open" and not isinstance(details[0], int) and details[2] & os.O_ACCMODE == os.O_RDONLY:
            path = os.fsdecode(details[0])
            if is_users(path):
                note(path)

    sys.addaudithook(hear)
    return note


def end_with_parent() -> None:
    """Even if socmc is killed while the function is in an endless loop."""
    parent = os.getppid()
    while os.getppid() == parent:
        time.sleep(1)
    os._exit(1)


def print_users_traceback(error: BaseException) -> None:
    frames = traceback.extract_tb(error.__traceback__)
    own = [frame for frame in frames if frame.filename != __file__ and "importlib" not in frame.filename]
    print("".join([*traceback.format_list(own), *traceback.format_exception_only(error)]), end="", file=sys.stderr)


@dataclass
class Lane:
    """One scenario, from span to span."""

    function: Callable[..., Any]
    soc: float
    z: Any = None
    saved: Any = None
    slept_s: float = 0.0
    """Of which the function has not been told yet."""


class Worker:
    def __init__(self, memory: int, settings: SimpleNamespace) -> None:
        fields = [(name, kind, tuple(shape)) for name, kind, shape in settings.fields]
        record = np.frombuffer(mmap(memory, 0), np.dtype(fields), 1)
        self._shared = SimpleNamespace(
            **{name: record[name][0] if shape else record[name] for name, _, shape in fields}
        )
        self._settings = settings
        self._module, _, self._name = settings.function.rpartition(".")
        self._lanes: dict[int, Lane] = {}
        self._takes_sleep = False
        self._there_before = set(sys.modules)

    def checked_file(self) -> str | None:
        """Load the function and check its arguments. Returns its module's file."""
        try:
            module = importlib.import_module(self._module)
        except ModuleNotFoundError as error:
            if not f"{self._module}.".startswith(f"{error.name}."):
                raise
            raise WrongForm(f"no module '{self._module}' is in this folder, in --config-dir, or installed") from None
        if not callable(function := getattr(module, self._name, None)):
            raise WrongForm(f"{getattr(module, '__file__', self._module)} has no function '{self._name}'")
        try:
            signature = inspect.signature(function)
            self._takes_sleep = "slept_s" in signature.parameters
            signature.bind("X", "z", **dict.fromkeys([*self._settings.parameters, *["slept_s"] * self._takes_sleep]))
        except TypeError as error:
            raise WrongForm(f"it must be {_FORM}, and take any parameters as keywords: {error}") from None
        except ValueError:  # Compiled functions may have no signature.
            pass
        self._shared.hooks[0] = self._settings.RESTORES | self._settings.WAKES * self._takes_sleep
        return getattr(module, "__file__", None)

    def _function(self) -> Callable[..., Any]:
        if self._settings.fresh:
            for name in sys.modules.keys() - self._there_before:
                file = getattr(sys.modules[name], "__dict__", {}).get("__file__") or ""
                if name == self._module or (file.endswith(".py") and os.path.isabs(file) and is_users(file)):
                    del sys.modules[name]
        return getattr(importlib.import_module(self._module), self._name)

    def run_span(self, begins: bool) -> None:
        shared, codes = self._shared, self._settings
        if begins:
            self._lanes.clear()
        for lane in np.flatnonzero(shared.counts).tolist():
            shared.lane[0] = lane
            try:
                self._run_lane(lane, begins)
            except WrongForm as error:
                print(error, file=sys.stderr)
                shared.halts[lane] = codes.REFUSED
            except BaseException as error:  # sys.exit too.
                print_users_traceback(error)
                shared.halts[lane] = codes.RAISED
            shared.lane[0] = -1

    def _run_lane(self, lane: int, begins: bool) -> None:
        shared = self._shared
        calls, done, socs, mask = shared.calls.data, shared.done.data, shared.soc[lane].data, self._settings.CALLS_MASK
        calls[0] = (calls[0] + 1) & mask
        life = Lane(self._function(), float(shared.guess[lane])) if begins else self._lanes.pop(lane)
        parameters = dict(zip(self._settings.parameters, shared.parameters.tolist()))
        channels = (-shared.current_a[lane], shared.voltage_v[lane], shared.temperature_c[lane])
        has_events = bool(shared.has_events[0])
        for k, x in enumerate(np.stack(channels, axis=1, dtype=float)[: shared.counts[lane]]):
            calls[0] = (calls[0] + 1) & mask
            if not has_events or self._is_sampled(life, int(shared.events[lane, k]), float(shared.slept_s[lane, k])):
                if self._takes_sleep:
                    parameters["slept_s"], life.slept_s = life.slept_s, 0.0
                life.soc, life.z = _checked(life.function(x, life.z, **parameters))
            socs[k], done[lane] = life.soc, k + 1
        if shared.goes_on[lane]:
            self._lanes[lane] = life

    def _is_sampled(self, life: Lane, events: int, slept_s: float) -> bool:
        """After this tick's events. Without a saved `z`, a reboot starts from None."""
        flags = self._settings
        life.slept_s += slept_s
        if events & (flags.SAVES | flags.SAVES_FIRST):
            life.saved = copy.deepcopy(life.z)
        if events & flags.RESTARTS:
            life.function, life.z, life.slept_s = self._function(), life.saved, 0.0
        return not events & flags.SKIPS


def _checked(result: Any) -> tuple[float, Any]:
    if not isinstance(result, (tuple, list)) or len(result) != 2:
        raise WrongForm(f"it must be {_FORM}, but returned {result!r:.60}")
    soc, z = result
    try:
        return (soc if isinstance(soc, float) else float(soc.item() if hasattr(soc, "item") else soc)), z
    except (TypeError, ValueError, RuntimeError):
        raise WrongForm(f"it must be {_FORM} with one number for soc, but that is {soc!r:.60}") from None


def main() -> None:
    memory, connection = int(sys.argv[1]), socket.socket(fileno=int(sys.argv[2]))
    settings = SimpleNamespace(**json.loads(sys.argv[3]))
    sys.path[:], sys.argv[1:] = settings.path, []
    for warning in (signal.SIGUSR1, signal.SIGUSR2):  # Slurm's are for socmc.
        signal.signal(warning, signal.SIG_IGN)
    threading.Thread(target=end_with_parent, daemon=True).start()
    compile_users_modules_once()
    note = list_files_read(settings.listing) if settings.listing else None
    runner = Worker(memory, settings)
    try:
        file = runner.checked_file()
    except WrongForm as error:
        sys.exit(str(error))
    except BaseException as error:
        print(f"loading {settings.function} failed:", file=sys.stderr)
        print_users_traceback(error)
        sys.exit(1)
    if note and file:
        note(file)
    while connection.send(b"r") and (request := connection.recv(1)):
        runner.run_span(request[0] == settings.BEGIN)


if __name__ == "__main__":
    main()
