"""Keeping Slurm from starting a task again from nothing, time after time."""

import os
import signal
import subprocess
from contextlib import suppress

from socmc.errors import InputError

_SCONTROL_TIMEOUT_S = 30


def forbid_requeueing(task: str) -> None:
    """For a task that cannot resume. It does nothing outside a job of `+cluster=slurm`."""
    if os.environ.get("SUBMITIT_EXECUTOR") != "slurm":
        return
    from submitit import JobEnvironment

    def give_up(*_: object) -> None:
        raise InputError(
            f"Slurm is ending this job, and task={task} cannot resume, so it is not queued again. "
            "Raise hydra.launcher.timeout_min, or choose a partition without pre-emption."
        )

    # submitit queues a job again when Slurm warns it. Slurm itself does so after a pre-emption without a warning.
    signal.signal(signal.Signals[f"SIG{JobEnvironment.USR_SIG}"], give_up)
    with suppress(OSError, subprocess.TimeoutExpired):
        command = ["scontrol", "update", f"JobId={JobEnvironment().job_id}", "Requeue=0"]
        subprocess.run(command, capture_output=True, timeout=_SCONTROL_TIMEOUT_S, check=False)
