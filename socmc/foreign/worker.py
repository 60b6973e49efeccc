"""One process that runs a user's code, as socmc sees it."""

import os
import signal
import socket
import subprocess
import tempfile
import weakref
from collections.abc import Mapping, Sequence
from contextlib import suppress
from mmap import mmap
from typing import IO, Any, NamedTuple

import numpy as np

from socmc.foreign.exchange import EXCHANGE, EXITED

_KEPT_BYTES = 1 << 16
"""Of what the code prints: the last thousand lines or so."""


class Launch(NamedTuple):
    """How to start a runner."""

    program: Sequence[str]
    arguments: Sequence[str]
    """These follow the descriptors of the memory and the socket."""
    environment: Mapping[str, str]
    patience_s: float
    """By the clock, for one call."""


def _shared_file() -> IO[bytes]:
    """In memory, where the system can; else its pages would be written to disk again and again."""
    if hasattr(os, "memfd_create"):
        return open(os.memfd_create("socmc"), "r+b")
    return tempfile.TemporaryFile()


def _stop(process: subprocess.Popen[bytes], *opened: Any) -> None:
    with suppress(ProcessLookupError, PermissionError):
        os.killpg(process.pid, signal.SIGKILL)
    process.wait()
    for each in filter(None, opened):
        each.close()


class Worker:
    """What the code prints is dropped, unless the runner `keeps_output`."""

    def __init__(self, launch: Launch, keeps_output: bool) -> None:
        self._log = tempfile.TemporaryFile("a+b", buffering=0) if keeps_output else None  # noqa: SIM115
        self._output = b""
        self.connection, far_end = socket.socketpair()
        environment = {**os.environ, **launch.environment}
        if keeps_output:
            environment |= {"SOCMC_KEEPS_OUTPUT": "1", "PYTHONUNBUFFERED": "1"}
        with _shared_file() as memory, far_end:
            memory.truncate(EXCHANGE.itemsize)
            self.shared: Any = np.frombuffer(mmap(memory.fileno(), 0), EXCHANGE, 1).reshape(())
            self.shared["lane"] = -1
            descriptors = (memory.fileno(), far_end.fileno())
            self._process = subprocess.Popen(
                [*launch.program, *map(str, descriptors), *launch.arguments],
                stdin=subprocess.DEVNULL,
                stdout=self._log or subprocess.DEVNULL,
                stderr=subprocess.STDOUT,
                pass_fds=descriptors,
                env=environment,
                start_new_session=True,  # Else Ctrl-C would reach the code, and pass for a crash.
            )
        self._stop = weakref.finalize(self, _stop, self._process, self.connection, self._log)

    @property
    def is_open(self) -> bool:
        return self._stop.alive

    def ask(self, request: int) -> None:
        with suppress(ConnectionError):  # `answered` will tell.
            self.connection.send(bytes([request]))

    def answered(self) -> bool:
        """Once the connection can be read: whether the runner is ready, rather than dead."""
        try:
            return bool(self.connection.recv(1))
        except ConnectionError:
            return False

    def ending(self) -> int:
        """Of a runner that has died, as a lane's halt."""
        code = self._process.wait()
        return -code if code < 0 else EXITED + code

    def output(self) -> str:
        """The end of what has been printed. Asking keeps the file from growing."""
        if self._log and not self._log.closed:
            self._log.seek(max(self._log.seek(0, os.SEEK_END) - _KEPT_BYTES, 0))
            self._output = (self._output + self._log.read())[-_KEPT_BYTES:]
            self._log.truncate(0)
        return self._output.decode(errors="replace")

    def close(self) -> None:
        self.output()
        self._stop()
