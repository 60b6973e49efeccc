"""The entry point, which answers `--help` and `--version` without loading JAX or Hydra."""

import atexit
import gc
import sys
from contextlib import nullcontext
from importlib import metadata, resources

from socmc.support import figure_process


def _begins_a_sweep() -> bool:
    """Whether a new process is about to run a sweep. Other tasks take too long for a second process to save much."""
    tasks = {word for word in sys.argv[1:] if word.startswith("task=")}
    return "jax" not in sys.modules and tasks <= {"task=sweep", "task=replay"}


def main() -> None:
    if {"-h", "--help"} & set(sys.argv[1:]):
        print((resources.files("socmc.cli") / "help.txt").read_text(encoding="utf-8"), end="")
        return
    if "--version" in sys.argv[1:]:
        print(f"socmc {metadata.version('socmc')}")
        return
    # Imports and tracing make millions of objects that live on, and looking through them for cycles takes a second.
    usual = gc.get_threshold()
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    try:
        with figure_process.standing_by() if _begins_a_sweep() else nullcontext():
            from socmc.cli.app import run

            run()
    finally:
        gc.set_threshold(*usual)
