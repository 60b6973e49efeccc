"""`task=compare`."""

from dataclasses import dataclass
from typing import Self

from socmc.analysis import compare
from socmc.cli.job import Job
from socmc.cli.tasks.base import OUT_KEYS, Task
from socmc.errors import as_list


@dataclass(frozen=True)
class CompareTask(Task):
    runs: list[str]

    KEYS = (*OUT_KEYS, "compare", "title")

    @classmethod
    def from_job(cls, job: Job) -> Self:
        return cls([str(path) for path in as_list(job.config["compare"]["runs"])])

    def run(self, job: Job) -> None:
        compare(self.runs, job.out, record=job.record())
        job.finish()
