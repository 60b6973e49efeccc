"""`task=report`: write a stored run's report again, and check any requirements on it."""

import warnings
from dataclasses import dataclass
from typing import Self

from socmc.cli.gate import Outcome
from socmc.cli.job import Job
from socmc.cli.tasks.base import Task
from socmc.errors import InputError, SocmcWarning
from socmc.report import write_report
from socmc.results import RunFolder
from socmc.results.memory import task_of
from socmc.results.summary import summary_of
from socmc.sweeps.finish import write_verdict
from socmc.sweeps.late_check import check_if_stopped
from socmc.verdict.requirements import checked_limits


@dataclass(frozen=True)
class ReportTask(Task):
    require: dict[str, float]

    KEYS = ("out", "require")

    @classmethod
    def from_job(cls, job: Job) -> Self:
        return cls(checked_limits(job.config["require"]))

    @classmethod
    def what_is_kept(cls, out: RunFolder) -> str:
        return "The results are as they were."

    def run(self, job: Job) -> Outcome:
        folder, task = job.out, task_of(job.out)
        if task and self.require:
            raise InputError(f"require: only a sweep or a replay checks requirements; {folder.path} is a task={task}.")
        if folder.has_unfinished_replacement():
            message = f"out: another run has begun to replace the one in {folder.path}. This report is of the old one."
            warnings.warn(message, SocmcWarning, stacklevel=1)
        with folder.updating():
            if task:
                write_report(folder)
                job.finish()
                return Outcome.DONE
            check_if_stopped(folder)
            summary = summary_of(folder)
            if self.require:
                folder.update(require=folder.info().get("require", {}) | self.require)
            write_verdict(folder, summary)
            return job.finish_sweep()
