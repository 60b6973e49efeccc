"""Sharing a machine's GPUs between the jobs of `+cluster=local`.

submitit hides them all from a job or, with `gpus_per_node`, gives every job the same ones.
"""

import os
from pathlib import Path

from hydra.conf import HydraConf
from hydra.experimental.callback import Callback
from omegaconf import DictConfig

_VISIBLE, _SHARED = "CUDA_VISIBLE_DEVICES", "SOCMC_SHARED_GPUS"


def _visible() -> str:
    """Found without starting CUDA, which would take memory on the first."""
    count = len(list(Path("/dev").glob("nvidia[0-9]*")))
    return os.environ.get(_VISIBLE, ",".join(map(str, range(count))))


class NoteGpus(Callback):
    """In the launching process, whose environment the jobs inherit."""

    def on_multirun_start(self, config: DictConfig, **kwargs: object) -> None:
        os.environ[_SHARED] = _visible()


def take_turn(hydra_config: HydraConf) -> None:
    """In a job, before JAX starts: take the next GPUs in turn, and only as much of their memory as is needed."""
    gpus = os.environ.get(_SHARED, "").split(",")
    if "SUBMITIT_LOCAL_JOB_ID" not in os.environ or not any(gpus):
        return
    asked = hydra_config.launcher.get("gpus_per_node")
    each = min(1 if asked is None else asked, len(gpus))
    first = int(hydra_config.job.num) * each
    os.environ[_VISIBLE] = ",".join(gpus[place % len(gpus)] for place in range(first, first + each))
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
