"""A lock on a file, which the operating system holds. So it ends with its process, however that process ends.

NFS passes such locks on to its server. The package filelock is not used, since it leaves its files in the folder.
"""

import errno
import os
import platform
import sys
import time
from contextlib import suppress
from pathlib import Path

_TAKEN = (errno.EACCES, errno.EAGAIN, errno.EDEADLK)
_NOT_SUPPORTED = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP)
_RETRY_S = 0.05
_LOCKED_BYTE = 1000
"""Windows lets nobody else read a locked byte. This one lies behind the holder's name."""


class FileLock:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.is_supported = True
        """False once the file system has shown that it has no locks. The lock is then always granted."""
        self._descriptor: int | None = None

    def try_to_take(self) -> bool:
        while self._descriptor is None:
            descriptor = os.open(self.path, os.O_RDWR | os.O_CREAT, 0o666)
            try:
                if not self._lock(descriptor):
                    return False
                if self._is_still_the_file(descriptor):
                    self._descriptor = descriptor
            finally:
                if self._descriptor is None:
                    os.close(descriptor)
        with suppress(OSError):  # The name serves only a message, so a full disk is no reason to stop here.
            os.lseek(self._descriptor, 0, os.SEEK_SET)
            os.write(self._descriptor, f"process {os.getpid()} on {platform.node()}\n".encode())
        return True

    def take(self) -> None:
        """Wait for the lock."""
        while not self.try_to_take():
            time.sleep(_RETRY_S)

    def holder(self) -> str:
        with suppress(OSError), self.path.open("rb", buffering=0) as file:
            if name := file.read(_LOCKED_BYTE).decode(errors="replace").partition("\n")[0]:
                return name
        return "another process"

    def release(self) -> None:
        """Give the lock up, and remove its file."""
        descriptor, self._descriptor = self._descriptor, None
        if descriptor is None:
            return
        if sys.platform == "win32":  # Windows removes only a file that nobody has open.
            os.close(descriptor)
        with suppress(OSError):
            self.path.unlink()
        if sys.platform != "win32":
            os.close(descriptor)

    def _lock(self, descriptor: int) -> bool:
        try:
            _lock_without_waiting(descriptor)
        except OSError as error:
            if error.errno in _TAKEN:
                return False
            if error.errno not in _NOT_SUPPORTED:
                raise
            self.is_supported = False
        return True

    def _is_still_the_file(self, descriptor: int) -> bool:
        """The last holder may have removed the file after it was opened here."""
        try:
            return os.path.samestat(os.fstat(descriptor), self.path.stat())
        except OSError as error:
            if error.errno in (errno.ENOENT, errno.ESTALE):
                return False
            raise


def _lock_without_waiting(descriptor: int) -> None:
    if sys.platform == "win32":
        import msvcrt

        os.lseek(descriptor, _LOCKED_BYTE, os.SEEK_SET)
        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
