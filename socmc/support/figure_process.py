"""Another process that draws a report's figures, for the command.

Loading Matplotlib and drawing are a third of a small run. This process loads it while the command loads JAX, and draws
on several cores. It is only a shortcut: if it fails, the command draws everything itself.
"""

import json
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from subprocess import DEVNULL, PIPE, Popen

from socmc.support.cores import usable_cores
from socmc.support.xla_settings import WITHOUT_GPU

_SCRIPT = """
import gc, sys
sys.path[:] = sys.argv[1:]
gc.set_threshold(200_000)  # As in the command.
from socmc.report.figure_worker import serve
serve()
"""
_process: "Popen[str] | None" = None


@contextmanager
def standing_by() -> Iterator[None]:
    """Start the process. It also ends by itself if the command is killed, since its input then closes."""
    global _process
    if usable_cores() > 1:
        command = [sys.executable, "-c", _SCRIPT, *sys.path]
        environment = os.environ | WITHOUT_GPU | {"OPENBLAS_NUM_THREADS": "1"}
        with suppress(OSError):
            _process = Popen(command, stdin=PIPE, stdout=PIPE, stderr=DEVNULL, text=True, env=environment)
    try:
        yield
    finally:
        _stop()


def _stop() -> None:
    global _process
    process, _process = _process, None
    if process:
        with suppress(OSError), process:
            process.kill()


@contextmanager
def ordered(folder: Path) -> Iterator[Callable[[], dict[str, str] | None]]:
    """Have this run's figures drawn. The function given waits, and returns them by name; or None if nobody did."""
    if _process:
        with suppress(OSError):  # It has ended, which shows when they are collected.
            print(json.dumps(str(folder.absolute())), file=_process.stdin, flush=True)
    try:
        yield _collect
    except BaseException:
        _stop()  # Or the next report of a multirun would get these figures.
        raise


def _collect() -> dict[str, str] | None:
    if _process and _process.stdout:
        with suppress(OSError, ValueError):
            return dict(json.loads(_process.stdout.readline()))
    _stop()
    return None
