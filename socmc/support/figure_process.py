"""Another process that draws a report's figures, for the command.

Loading Matplotlib and drawing are a third of a small run. The painter loads it while the command loads JAX, and draws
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

_SCRIPT = """
import gc, sys
sys.path[:] = sys.argv[1:]
gc.set_threshold(200_000)  # As in the command.
from socmc.report.figure_worker import serve
serve()
"""
_painter: "Popen[str] | None" = None


@contextmanager
def standing_by() -> Iterator[None]:
    """The painter also ends by itself if this process is killed, since its input then closes."""
    global _painter
    if usable_cores() > 1:
        command, environment = [sys.executable, "-c", _SCRIPT, *sys.path], os.environ | {"OPENBLAS_NUM_THREADS": "1"}
        with suppress(OSError):
            _painter = Popen(command, stdin=PIPE, stdout=PIPE, stderr=DEVNULL, text=True, env=environment)
    try:
        yield
    finally:
        _dismiss()


def _dismiss() -> None:
    global _painter
    painter, _painter = _painter, None
    if painter:
        with suppress(OSError), painter:
            painter.kill()


@contextmanager
def ordered(folder: Path) -> Iterator[Callable[[], dict[str, str] | None]]:
    """Have this run's figures drawn. The function given waits, and returns them by name; or None if nobody did."""
    if _painter:
        with suppress(OSError):  # It has ended, which shows when they are collected.
            print(json.dumps(str(folder.absolute())), file=_painter.stdin, flush=True)
    try:
        yield _collect
    except BaseException:
        _dismiss()  # Or the next report of a multirun would get these figures.
        raise


def _collect() -> dict[str, str] | None:
    if _painter and _painter.stdout:
        with suppress(OSError, ValueError):
            return dict(json.loads(_painter.stdout.readline()))
    _dismiss()
    return None
