"""`task=sweep` and `task=replay`."""

from dataclasses import replace

from hydra.core.hydra_config import HydraConfig

from socmc.cli import gate
from socmc.cli.config.build import fields_of
from socmc.cli.config.earlier import keep_earlier_config
from socmc.cli.config.fitted import prediction_of
from socmc.cli.job import Job
from socmc.report.terminal import print_conditions
from socmc.results import Shard
from socmc.scenarios.sampling import grid_size
from socmc.study import Study
from socmc.support.wording import counted
from socmc.sweeps.run import sweep
from socmc.verdict.conditions import conditions
from socmc.verdict.findings import missing_shards
from socmc.verdict.requirements import checked_limits


def run(job: Job) -> None:
    keep_earlier_config(job.config, job.overrides, job.out)
    require, only = checked_limits(job.config["require"]), job.config["scenarios"]["only"]
    shard = Shard(**fields_of(Shard, "shard", job.config["shard"]))
    engine, study = job.engine, _without_repeats(job, job.study(job.log))
    job.announce(
        f"{counted(study.total if only is None else 1, 'scenario')} x {counted(len(study.estimators), 'estimator')} x "
        f"{'about ' * study.is_paced}{study.samples:,} samples of {study.cell.name} in {study.precision}"
    )
    if getattr(study.profile, "as_logged", False):
        job.say(prediction_of(study))
    if job.out.resumes() and job.out.has_table("traces"):
        job.say(f"{job.out.path} holds a finished run. If it is this one it is reused; overwrite=true runs it anew.")
    record = job.record() | {"rerun": f"{job.command} scenarios.only={{scenario}}"}
    with job.progress("Simulating", study.samples) as progress:
        summary = sweep(
            study, job.out, engine, only=only, shard=shard, require=require, progress=progress, record=record
        )
    if len(summary):
        job.finish_sweep()
    else:
        _finish_shard(job, study, shard)


def _finish_shard(job: Job, study: Study, shard: Shard) -> None:
    if require := job.out.info()["require"]:
        gate.await_check(HydraConfig.get(), job.out.path)
    print_conditions(conditions(study), job.console)
    job.say(" ".join([f"\nShard {shard.index} is done.", *missing_shards(job.out)]))
    last = "writes the report and checks the requirements" if require else "writes the report"
    job.say(f"The last to finish {last}. For one now: python -m socmc task=report out={job.out.path}")


def _without_repeats(job: Job, study: Study) -> Study:
    """If nothing is random, each point of the grid is run once, unless the count was typed or a stored run has it."""
    points = grid_size(study.uncertainty)
    stored = job.out.info()["identity"].get("scenarios") if job.out.resumes() else None
    begun = isinstance(stored, dict) and stored.get("n") == study.total
    counted_by_user = "scenarios.n" in job.asked.typed or job.config["scenarios"]["only"] is not None
    if study.is_random or study.total == points or begun or counted_by_user:
        return study
    job.say(f"Nothing is random, so there is no need for more than {counted(points, 'scenario')}.")
    return replace(study, scenarios=points)
