"""Exit code 3: a stated requirement is not met. In a multirun every job runs first, and any miss fails the whole."""

import sys
from pathlib import Path
from typing import Any

from hydra.experimental.callback import Callback
from hydra.types import RunMode
from omegaconf import DictConfig

MISSED = 3
_MARKER = ".socmc-missed"
"""A file in the job's folder under `hydra.sweep.dir`. Jobs may run on other machines, and share nothing but files."""


def fail(launch: Any, out: Path) -> None:
    """End the job whose run in `out` misses a requirement."""
    if launch.mode != RunMode.MULTIRUN:
        sys.exit(MISSED)
    Path(launch.runtime.output_dir, _MARKER).write_text(str(out), encoding="utf-8")


def _markers(config: DictConfig) -> list[Path]:
    return [path for path in Path(config.hydra.sweep.dir).rglob(_MARKER) if path.is_file()]


class MultirunGate(Callback):
    def on_multirun_start(self, config: DictConfig, **kwargs: Any) -> None:
        for marker in _markers(config):
            marker.unlink()

    def on_multirun_end(self, config: DictConfig, **kwargs: Any) -> None:
        if runs := sorted({marker.read_text(encoding="utf-8") for marker in _markers(config)}):
            print(f"socmc: requirements are missed in {', '.join(runs)}.", file=sys.stderr)
            sys.exit(MISSED)
