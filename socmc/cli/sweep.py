"""`task=sweep` and `task=replay`."""

from socmc.cli.build import fields_of
from socmc.cli.earlier import keep_earlier_config
from socmc.cli.fitted import prediction_of
from socmc.cli.job import Job
from socmc.report.wording import missing_shards
from socmc.results import RunFolder, Shard
from socmc.runs import sweep


def run(job: Job) -> None:
    keep_earlier_config(job.config, job.overrides, job.out)
    engine, study, only = job.engine, job.study(job.log), job.config["scenarios"]["only"]
    shard = Shard(**fields_of(Shard, "shard", job.config["shard"]))
    job.announce(
        f"{study.total if only is None else 1:,} scenarios x {len(study.estimators)} estimators x "
        f"{study.samples:,} samples in {study.precision}"
    )
    if getattr(study.profile, "as_logged", False):
        job.say(prediction_of(study))
    record = job.record() | {
        "rerun": f"{job.command} scenarios.only={{scenario}}",
    }
    with job.progress("Simulating", study.samples) as progress:
        summary = sweep(study, job.out, engine, only=only, shard=shard, progress=progress, record=record)
    if len(summary):
        job.finish()
    else:
        job.say(" ".join([f"Shard {shard.index} is done.", *missing_shards(RunFolder(job.out))]))
        job.say(f"The last to finish writes the report. For one now: python -m socmc task=report out={job.out}")
