"""`task=report`."""

from socmc.cli.job import Job
from socmc.errors import InputError
from socmc.report import write_report
from socmc.results.memory import task_of
from socmc.sweeps.run import conclude
from socmc.verdict.judge import summarize
from socmc.verdict.requirements import checked_limits


def run(job: Job) -> None:
    folder, require = job.out, checked_limits(job.config["require"])
    if task := task_of(folder):
        if require:
            raise InputError(f"require: only a sweep or a replay checks requirements; {folder.path} is a task={task}.")
        write_report(folder)
        job.finish()
        return
    summary = summarize(folder)
    if require:
        folder.update(require=folder.info().get("require", {}) | require)
    conclude(folder, summary)
    job.finish_sweep()
