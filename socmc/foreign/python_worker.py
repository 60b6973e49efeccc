"""Runs a user's function on the scenarios that socmc puts in shared memory; exchange.py states the protocol.

This is a program of its own. It imports nothing from socmc, because that would load JAX. Its arguments are the file
descriptors of the shared memory and of the socket, and then its settings as JSON.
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
from typing import Any, TypeAlias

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
_SIGNATURE = "(X, z) -> (soc, z)"
_CHARGER_HOOK = "socmc_charger"

UsersFunction: TypeAlias = Callable[..., object]


class WrongSignature(Exception):
    """The function is missing, or has the wrong arguments or result. It would fail in every scenario."""


@cache
def holds_packages(folder: Path) -> bool:
    """Whether pip, or a tool like it, has installed packages in this folder."""
    return folder.name in ("site-packages", "dist-packages") or (
        str(folder) in sys.path and any(folder.glob("*.dist-info"))
    )


def is_users_file(path: str) -> bool:
    """Whether the file is the user's own, and not part of the system or of an installed package."""
    file = Path(os.path.abspath(path))
    is_installed = ".cache" in file.parts or any(map(holds_packages, file.parents))
    return not is_installed and not any(file.is_relative_to(folder) for folder in _NOT_THE_USERS)


@cache
def compiled(path: str) -> CodeType:
    return compile(Path(path).read_bytes(), path, "exec", dont_inherit=True)


def compile_users_modules_once() -> None:
    """Compile each of the user's modules from its source, and only once.

    `__pycache__` would miss an edit that is made within the same second. Compiling again would pick up an edit that is
    made during the run.
    """
    usual = SourceFileLoader.get_code

    def get_code(loader: SourceFileLoader, name: str) -> CodeType | None:
        return compiled(loader.path) if is_users_file(loader.path) else usual(loader, name)

    SourceFileLoader.get_code = get_code  # type: ignore[assignment, method-assign]


def list_files_read(listing: str) -> Callable[[str], None]:
    """List each of the user's files that is opened for reading. Return a function that lists one more."""
    descriptor = os.open(listing, os.O_WRONLY | os.O_APPEND)

    def note(path: str) -> None:
        os.write(descriptor, os.fsencode(os.path.abspath(path)) + b"\0")

    def on_audit_event(event: str, details: tuple[Any, ...]) -> None:
        if event == "open" and not isinstance(details[0], int) and details[2] & os.O_ACCMODE == os.O_RDONLY:
            path = os.fsdecode(details[0])
            if is_users_file(path):
                note(path)

    sys.addaudithook(on_audit_event)
    return note


def end_with_parent() -> None:
    """End this process when socmc has ended, even if the function is in an endless loop."""
    parent = os.getppid()
    while os.getppid() == parent:
        time.sleep(1)
    os._exit(1)


def print_users_traceback(error: BaseException) -> None:
    frames = traceback.extract_tb(error.__traceback__)
    own = [frame for frame in frames if frame.filename != __file__ and "importlib" not in frame.filename]
    print("".join([*traceback.format_list(own), *traceback.format_exception_only(error)]), end="", file=sys.stderr)


@dataclass
class RunningScenario:
    """What is kept of one scenario from span to span."""

    function: UsersFunction
    on_charger: UsersFunction | None
    """The function `socmc_charger` of the same module, if it has one."""
    soc: float
    z: object = None
    saved: object = None
    """A copy of `z`, from which a reboot starts."""
    slept_s: float = 0.0
    """The time asleep that has not yet been passed to the function."""
    charger: int = 0


class FunctionHost:
    """Loads the user's function, and calls it on the samples in the shared memory."""

    def __init__(self, memory: int, settings: SimpleNamespace) -> None:
        fields = [(name, kind, tuple(shape)) for name, kind, shape in settings.fields]
        record = np.frombuffer(mmap(memory, 0), np.dtype(fields), 1)
        self._shared = SimpleNamespace(
            **{name: record[name][0] if shape else record[name] for name, _, shape in fields}
        )
        self._settings = settings
        self._module, _, self._name = settings.function.rpartition(".")
        self._scenarios: dict[int, RunningScenario] = {}
        self._takes_sleep = self._takes_charger = False
        self._modules_at_start = set(sys.modules)

    def load_and_check(self) -> str | None:
        """Load the function and check its arguments. Return its module's file."""
        try:
            module = importlib.import_module(self._module)
        except ModuleNotFoundError as error:
            if not f"{self._module}.".startswith(f"{error.name}."):
                raise
            raise WrongSignature(
                f"no module '{self._module}' is in this folder, in --config-dir, or installed"
            ) from None
        if not callable(function := getattr(module, self._name, None)):
            raise WrongSignature(f"{getattr(module, '__file__', self._module)} has no function '{self._name}'")
        try:
            signature = inspect.signature(function)
            self._takes_sleep = "slept_s" in signature.parameters
            self._takes_charger = "charger" in signature.parameters and "charger" not in self._settings.parameters
            keywords = [*self._settings.parameters, *signature.parameters.keys() & {"slept_s", "charger"}]
            signature.bind("X", "z", **dict.fromkeys(keywords))
        except TypeError as error:
            raise WrongSignature(f"it must be {_SIGNATURE}, and take any parameters as keywords: {error}") from None
        except ValueError:  # Compiled functions may have no signature.
            pass
        bits = self._settings
        takes_charger = self._takes_charger or hasattr(module, _CHARGER_HOOK)
        self._shared.hooks[0] = bits.RESTORES | bits.WAKES * self._takes_sleep | bits.TAKES_CHARGER * takes_charger
        return getattr(module, "__file__", None)

    def _load_functions(self) -> tuple[UsersFunction, UsersFunction | None]:
        """With the setting `fresh`, the user's modules are imported again, which resets their globals."""
        if self._settings.fresh:
            for name in sys.modules.keys() - self._modules_at_start:
                file = getattr(sys.modules[name], "__dict__", {}).get("__file__") or ""
                if name == self._module or (file.endswith(".py") and os.path.isabs(file) and is_users_file(file)):
                    del sys.modules[name]
        module = importlib.import_module(self._module)
        return getattr(module, self._name), getattr(module, _CHARGER_HOOK, None)

    def run_span(self, begins: bool) -> None:
        shared, codes = self._shared, self._settings
        if begins:
            self._scenarios.clear()
        for lane in np.flatnonzero(shared.counts).tolist():
            shared.lane[0] = lane
            try:
                self._run_lane(lane, begins)
            except WrongSignature as error:
                print(error, file=sys.stderr)
                shared.halts[lane] = codes.REFUSED
            except BaseException as error:  # sys.exit too.
                print_users_traceback(error)
                shared.halts[lane] = codes.RAISED
            shared.lane[0] = -1

    def _run_lane(self, lane: int, begins: bool) -> None:
        shared = self._shared
        # The loop below writes through memory views, which is quicker than through NumPy.
        calls, done, socs = shared.calls.data, shared.done.data, shared.soc[lane].data
        mask = self._settings.CALLS_MASK
        calls[0] = (calls[0] + 1) & mask
        scenario = (
            RunningScenario(*self._load_functions(), float(shared.guess[lane])) if begins else self._scenarios.pop(lane)
        )
        parameters = dict(zip(self._settings.parameters, shared.parameters.tolist()))
        channels = (-shared.current_a[lane], shared.voltage_v[lane], shared.temperature_c[lane])
        has_events = bool(shared.has_events[0])
        for k, x in enumerate(np.stack(channels, axis=1, dtype=float)[: shared.counts[lane]]):
            calls[0] = (calls[0] + 1) & mask
            if not has_events or self._apply_events(
                scenario, int(shared.events[lane, k]), float(shared.slept_s[lane, k])
            ):
                if self._takes_sleep:
                    parameters["slept_s"] = scenario.slept_s
                    scenario.slept_s = 0.0
                if self._takes_charger:
                    parameters["charger"] = scenario.charger
                scenario.soc, scenario.z = _checked_result(scenario.function(x, scenario.z, **parameters))
            socs[k] = scenario.soc
            done[lane] = k + 1
        if shared.goes_on[lane]:
            self._scenarios[lane] = scenario

    def _apply_events(self, scenario: RunningScenario, events: int, slept_s: float) -> bool:
        """Return whether the function gets this tick's sample. Without a saved `z`, a reboot starts from None."""
        flags = self._settings
        scenario.slept_s += slept_s
        if events & (flags.SAVES | flags.SAVES_FIRST):
            scenario.saved = copy.deepcopy(scenario.z)
        if events & flags.RESTARTS:
            scenario.function, scenario.on_charger = self._load_functions()
            scenario.z = scenario.saved
            scenario.slept_s, scenario.charger = 0.0, 0
        if events & flags.SKIPS:
            return False
        if (charger := events // flags.CHARGER_UNIT) != scenario.charger:
            scenario.charger = charger
            if scenario.on_charger:
                scenario.on_charger(charger)
        return True


def _checked_result(result: object) -> tuple[float, object]:
    if not isinstance(result, (tuple, list)) or len(result) != 2:
        raise WrongSignature(f"it must be {_SIGNATURE}, but returned {result!r:.60}")
    soc, z = result
    try:
        return (soc if isinstance(soc, float) else float(soc.item() if hasattr(soc, "item") else soc)), z
    except (TypeError, ValueError, RuntimeError):
        raise WrongSignature(f"it must be {_SIGNATURE} with one number for soc, but that is {soc!r:.60}") from None


def main() -> None:
    memory = int(sys.argv[1])
    connection = socket.socket(fileno=int(sys.argv[2]))
    settings = SimpleNamespace(**json.loads(sys.argv[3]))
    sys.path[:] = settings.path
    del sys.argv[1:]
    for warning in (signal.SIGUSR1, signal.SIGUSR2):  # Slurm sends these as warnings, which are meant for socmc.
        signal.signal(warning, signal.SIG_IGN)
    threading.Thread(target=end_with_parent, daemon=True).start()
    compile_users_modules_once()
    note = list_files_read(settings.listing) if settings.listing else None
    host = FunctionHost(memory, settings)
    try:
        file = host.load_and_check()
    except WrongSignature as error:
        sys.exit(str(error))
    except BaseException as error:
        print(f"loading {settings.function} failed:", file=sys.stderr)
        print_users_traceback(error)
        sys.exit(1)
    if note and file:
        note(file)
    while connection.send(b"r") and (request := connection.recv(1)):
        host.run_span(request[0] == settings.BEGIN)


if __name__ == "__main__":
    main()
