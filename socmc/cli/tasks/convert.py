"""`task=convert`: read a log, say how it was understood, and save it in Battery Data Format."""

from dataclasses import dataclass
from typing import Self

from rich.table import Table
from rich.text import Text

from socmc.cli.config.build import log_source
from socmc.cli.job import Job
from socmc.cli.tasks.base import OUT_KEYS, Task
from socmc.logs import LogSource
from socmc.results.conversion import CONVERTED, convert


@dataclass(frozen=True)
class ConvertTask(Task):
    source: LogSource

    KEYS = (*OUT_KEYS, "log")

    @classmethod
    def from_job(cls, job: Job) -> Self:
        return cls(log_source(job.config))

    def run(self, job: Job) -> None:
        summary = convert(self.source, job.out, {"config": job.config, **job.in_multirun}).summary()
        table = Table.grid(padding=(0, 2))
        table.add_column(style="bold", no_wrap=True)
        table.add_column(overflow="fold")
        for topic, text in summary.items():
            table.add_row(topic, Text(text))
        job.console.print(table)
        job.say(f"Wrote {job.out.path / CONVERTED}")
