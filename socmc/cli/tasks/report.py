"""`task=report`: write a stored run's report again, check any requirements on it, and export it for a paper."""

import dataclasses
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby
from typing import Self

from socmc.analysis.gain_maps.run import write_map_verdict
from socmc.cli.gate import Outcome
from socmc.cli.job import Job
from socmc.cli.tasks.base import CHECKS_REQUIREMENTS, Task
from socmc.errors import InputError, SocmcWarning, check_name
from socmc.report import export_report, write_report
from socmc.report.document import view_of
from socmc.report.paper_style import FORMATS, PaperStyle
from socmc.results import RunFolder
from socmc.results.memory import task_of
from socmc.results.summary import summary_of
from socmc.support.caveat import Caveat, no_effect
from socmc.support.wording import counted
from socmc.sweeps.finish import write_verdict
from socmc.sweeps.late_check import check_if_stopped
from socmc.verdict import gain_map, validation
from socmc.verdict.junit import write_junit
from socmc.verdict.requirements import checked_limits


@dataclass(frozen=True)
class ReportTask(Task):
    require: dict[str, float]
    export: str | None
    """`pdf` or `svg`: write the run's figures in that format in its folder `figures`, and its tables in `tables`, as
    CSV and as LaTeX. With None, nothing is exported."""
    paper: PaperStyle

    KEYS = ("out", "require", "report")

    @classmethod
    def from_job(cls, job: Job) -> Self:
        keys = dict(job.config["report"])
        export = keys.pop("export")
        return cls(
            checked_limits(job.config["require"]),
            None if export is None else check_name("report.export", export, FORMATS),
            PaperStyle(**keys),
        )

    def keys_without_effect(self) -> Iterator[Caveat]:
        for field in () if self.export else dataclasses.fields(PaperStyle):
            yield no_effect(f"report.{field.name}", "no figures are written. Add report.export=pdf")

    @classmethod
    def what_is_kept(cls, out: RunFolder) -> str:
        return "The results are as they were."

    def run(self, job: Job) -> Outcome:
        folder, task = job.out, task_of(job.out)
        if self.require and task not in (None, validation.TASK, gain_map.TASK):
            raise InputError(f"require: {CHECKS_REQUIREMENTS}; {folder.path} is from task={task}.")
        if folder.has_unfinished_replacement():
            message = f"out: another run has begun to replace the one in {folder.path}. This report is of the old one."
            warnings.warn(message, SocmcWarning, stacklevel=1)
        with folder.updating():
            self._write_again(folder, task)
            files = export_report(folder, self.export, self.paper) if self.export else []
            outcome = job.finish_sweep()
        for place, names in groupby(files, key=lambda path: path.parent):
            job.say(f"Wrote {counted(len(list(names)), 'file')} in {place}")
        return outcome

    def _write_again(self, folder: RunFolder, task: str | None) -> None:
        if task is None:
            check_if_stopped(folder)
            summary = summary_of(folder)
            self._add_requirements(folder)
            write_verdict(folder, summary)
        elif task == gain_map.TASK:
            rows = gain_map.all_rows(folder)
            self._add_requirements(folder)
            write_map_verdict(folder, rows)
        else:
            if task == validation.TASK:
                self._add_requirements(folder)
                write_junit(folder, folder.info()["title"], view_of(folder))
            write_report(folder)

    def _add_requirements(self, folder: RunFolder) -> None:
        if self.require:
            folder.update(require=folder.info().get("require", {}) | self.require)
