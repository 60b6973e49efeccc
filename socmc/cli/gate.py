"""Exit code 3: a stated requirement is not met. In a multirun every job runs first, and any miss fails the whole."""

import sys
from pathlib import Path

from hydra.conf import HydraConf
from hydra.experimental.callback import Callback
from hydra.types import RunMode
from omegaconf import DictConfig

EXIT_CODE = 3
_MISSED, _UNCHECKED = ".socmc-missed", ".socmc-unchecked"
"""Files in the job's folder under `hydra.sweep.dir`. Jobs may run on other machines, and share nothing but files."""


def fail(hydra_config: HydraConf, out: Path) -> None:
    """End the job whose run in `out` misses a requirement."""
    if hydra_config.mode != RunMode.MULTIRUN:
        sys.exit(EXIT_CODE)
    Path(hydra_config.runtime.output_dir, _MISSED).write_text(str(out), encoding="utf-8")


def await_check(hydra_config: HydraConf, out: Path) -> None:
    """Note that this shard has left the requirements to another. If none checks them, the multirun fails."""
    if hydra_config.mode == RunMode.MULTIRUN:
        Path(hydra_config.runtime.output_dir, _UNCHECKED).write_text(str(out), encoding="utf-8")


def _markers(config: DictConfig, name: str) -> list[Path]:
    return list(Path(config.hydra.sweep.dir).rglob(name))


def _runs(config: DictConfig, name: str) -> set[str]:
    return {marker.read_text(encoding="utf-8") for marker in _markers(config, name)}


class MultirunGate(Callback):
    def on_multirun_start(self, config: DictConfig, **kwargs: object) -> None:
        for marker in _markers(config, _MISSED) + _markers(config, _UNCHECKED):
            marker.unlink()

    def on_multirun_end(self, config: DictConfig, **kwargs: object) -> None:
        incomplete = {f"{run} (incomplete)" for run in _runs(config, _UNCHECKED) if not Path(run, "junit.xml").exists()}
        if runs := sorted(_runs(config, _MISSED) | incomplete):
            print(f"socmc: requirements are missed in {', '.join(runs)}.", file=sys.stderr)
            sys.exit(EXIT_CODE)
