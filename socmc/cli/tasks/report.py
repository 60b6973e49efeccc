"""`task=report`: write a stored run's report again, and check any requirements on it."""

import warnings
from dataclasses import dataclass
from typing import Self

from socmc.cli.gate import Outcome
from socmc.cli.job import Job
from socmc.cli.tasks.base import CHECKS_REQUIREMENTS, Task
from socmc.errors import InputError, SocmcWarning
from socmc.report import write_report
from socmc.report.document import view_of
from socmc.results import RunFolder
from socmc.results.memory import task_of
from socmc.results.summary import summary_of
from socmc.sweeps.finish import write_verdict
from socmc.sweeps.late_check import check_if_stopped
from socmc.verdict import validation
from socmc.verdict.junit import write_junit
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
        if self.require and task not in (None, validation.TASK):
            raise InputError(f"require: {CHECKS_REQUIREMENTS}; {folder.path} is a task={task}.")
        if folder.has_unfinished_replacement():
            message = f"out: another run has begun to replace the one in {folder.path}. This report is of the old one."
            warnings.warn(message, SocmcWarning, stacklevel=1)
        with folder.updating():
            if task == validation.TASK:
                self._add_requirements(folder)
                write_junit(folder, folder.info()["title"], view_of(folder))
            if task:
                write_report(folder)
                return job.finish_sweep()
            check_if_stopped(folder)
            summary = summary_of(folder)
            self._add_requirements(folder)
            write_verdict(folder, summary)
            return job.finish_sweep()

    def _add_requirements(self, folder: RunFolder) -> None:
        if self.require:
            folder.update(require=folder.info().get("require", {}) | self.require)
