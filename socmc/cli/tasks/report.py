"""`task=report`: write a stored run's report again, and check any requirements on it."""

from dataclasses import dataclass
from typing import Self

from socmc.cli.job import Job
from socmc.cli.tasks.base import Task
from socmc.errors import InputError
from socmc.report import write_report
from socmc.results.memory import task_of
from socmc.sweeps.finish import write_verdict
from socmc.verdict.judge import summarize
from socmc.verdict.requirements import checked_limits


@dataclass(frozen=True)
class ReportTask(Task):
    require: dict[str, float]

    KEYS = ("out", "require")

    @classmethod
    def from_job(cls, job: Job) -> Self:
        return cls(checked_limits(job.config["require"]))

    def run(self, job: Job) -> None:
        folder = job.out
        if task := task_of(folder):
            if self.require:
                raise InputError(
                    f"require: only a sweep or a replay checks requirements; {folder.path} is a task={task}."
                )
            write_report(folder)
            job.finish()
            return
        summary = summarize(folder)
        if self.require:
            folder.update(require=folder.info().get("require", {}) | self.require)
        write_verdict(folder, summary)
        job.finish_sweep()
