"""`task=sweep` and `task=replay`."""

from socmc.cli.job import Job
from socmc.runs import sweep


def run(job: Job) -> None:
    engine, study, only = job.engine, job.study(job.log), job.config["scenarios"]["only"]
    job.announce(
        f"{study.total if only is None else 1:,} scenarios x {len(study.estimators)} estimators x "
        f"{study.samples:,} samples in {study.precision}"
    )
    record = job.record() | {
        "rerun": f"{job.command} scenarios.only={{scenario}}",
    }
    with job.progress("Simulating", study.samples) as progress:
        sweep(study, job.out, engine, only=only, progress=progress, record=record)
    job.finish()
