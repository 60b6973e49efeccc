"""Sharing a machine's cores and GPUs between the jobs of `+cluster=local`.

submitit gives every job all the cores. It hides all GPUs from a job or, with `gpus_per_node`, gives each the same ones.
"""

import os
from pathlib import Path

from hydra.conf import HydraConf
from hydra.experimental.callback import Callback
from omegaconf import DictConfig

from socmc.cli.config.limits import job_count
from socmc.cli.config.words import parsed
from socmc.support.cores import SHARE_OF_CORES, usable_cores

_VISIBLE, _SHARED = "CUDA_VISIBLE_DEVICES", "SOCMC_SHARED_GPUS"


def _visible() -> str:
    """Found without starting CUDA, which would take memory on the first."""
    count = len(list(Path("/dev").glob("nvidia[0-9]*")))
    return os.environ.get(_VISIBLE, ",".join(map(str, range(count))))


class NoteGpus(Callback):
    """In the launching process, whose environment the jobs inherit."""

    def on_multirun_start(self, config: DictConfig, **kwargs: object) -> None:
        os.environ[_SHARED] = _visible()
        jobs = job_count(filter(None, map(parsed, config.hydra.overrides.task)))
        self._outer_share = os.environ.get(SHARE_OF_CORES)
        os.environ[SHARE_OF_CORES] = str(max(usable_cores() // jobs, 1))

    def on_multirun_end(self, config: DictConfig, **kwargs: object) -> None:
        del os.environ[SHARE_OF_CORES]
        if self._outer_share is not None:
            os.environ[SHARE_OF_CORES] = self._outer_share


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
