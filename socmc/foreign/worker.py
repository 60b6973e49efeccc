"""Starting one worker process, sending it requests, and stopping it."""

import os
import signal
import socket
import subprocess
import tempfile
import weakref
from collections.abc import Mapping, Sequence
from contextlib import suppress
from mmap import mmap
from typing import IO, NamedTuple

import numpy as np

from socmc.foreign.exchange import EXCHANGE, EXITED
from socmc.support.xla_settings import WITHOUT_GPU

_KEPT_BYTES = 1 << 16
"""This much is kept of the end of what the code prints. It is about a thousand lines."""


class Launch(NamedTuple):
    """How to start a worker."""

    program: Sequence[str]
    arguments: Sequence[str]
    """These follow the file descriptors of the shared memory and of the socket."""
    environment: Mapping[str, str]
    wall_timeout_s: float
    """The wall-clock time that one call of the user's code may take."""


def _shared_file() -> IO[bytes]:
    """Create the file in memory if the system can. Otherwise its pages would be written to disk again and again."""
    if hasattr(os, "memfd_create"):
        return open(os.memfd_create("socmc"), "r+b")
    return tempfile.TemporaryFile()


def _stop(process: subprocess.Popen[bytes], connection: socket.socket, log: IO[bytes] | None) -> None:
    with suppress(ProcessLookupError, PermissionError):
        os.killpg(process.pid, signal.SIGKILL)
    process.wait()
    connection.close()
    if log:
        log.close()


class Worker:
    """One process that runs a user's code. What the code prints is dropped, unless `keeps_output` is set."""

    def __init__(self, launch: Launch, keeps_output: bool) -> None:
        self._log = tempfile.TemporaryFile("a+b", buffering=0) if keeps_output else None  # noqa: SIM115
        self._output = b""
        self.connection, far_end = socket.socketpair()
        environment = {**os.environ, **WITHOUT_GPU, **launch.environment}
        if keeps_output:
            environment |= {"SOCMC_KEEPS_OUTPUT": "1", "PYTHONUNBUFFERED": "1"}
        with _shared_file() as memory, far_end:
            memory.truncate(EXCHANGE.itemsize)
            self.shared: np.ndarray = np.frombuffer(mmap(memory.fileno(), 0), EXCHANGE, 1).reshape(())
            self.shared["lane"] = -1
            descriptors = (memory.fileno(), far_end.fileno())
            self._process = subprocess.Popen(
                [*launch.program, *map(str, descriptors), *launch.arguments],
                stdin=subprocess.DEVNULL,
                stdout=self._log or subprocess.DEVNULL,
                stderr=subprocess.STDOUT,
                pass_fds=descriptors,
                env=environment,
                start_new_session=True,  # Otherwise Ctrl-C would reach the code, and look like a crash.
            )
        self._stop = weakref.finalize(self, _stop, self._process, self.connection, self._log)

    @property
    def is_open(self) -> bool:
        return self._stop.alive

    def ask(self, request: int) -> None:
        with suppress(ConnectionError):  # If the worker has died, `answered` reports that.
            self.connection.send(bytes([request]))

    def answered(self) -> bool:
        """Return True if the worker has answered, and False if it has died. The connection must be readable."""
        try:
            return bool(self.connection.recv(1))
        except ConnectionError:
            return False

    def ending(self) -> int:
        """Return why a dead worker ended, as the code of a halt."""
        code = self._process.wait()
        return -code if code < 0 else EXITED + code

    def output(self) -> str:
        """Return the end of what the code has printed. This also empties the output file, so that it does not grow."""
        if self._log and not self._log.closed:
            self._log.seek(max(self._log.seek(0, os.SEEK_END) - _KEPT_BYTES, 0))
            self._output = (self._output + self._log.read())[-_KEPT_BYTES:]
            self._log.truncate(0)
        return self._output.decode(errors="replace")

    def close(self) -> None:
        self.output()
        self._stop()
