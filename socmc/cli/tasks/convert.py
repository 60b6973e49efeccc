"""`task=convert`: read a log, say how it was understood, and save it in Battery Data Format."""

from dataclasses import dataclass
from typing import Self

from rich.table import Table
from rich.text import Text

from socmc.cli.config.build import log_source
from socmc.cli.job import Job
from socmc.cli.tasks.base import OUT_KEYS, Task
from socmc.logs import LogSource, read_log
from socmc.study.stored_form import stored_form
from socmc.support.provenance import file_hashes, versions


@dataclass(frozen=True)
class ConvertTask(Task):
    source: LogSource

    KEYS = (*OUT_KEYS, "log")

    @classmethod
    def from_job(cls, job: Job) -> Self:
        return cls(log_source(job.config))

    def run(self, job: Job) -> None:
        source, folder, console = self.source, job.out, job.console
        log = read_log(source)
        summary = log.summary()
        table = Table.grid(padding=(0, 2))
        table.add_column(style="bold", no_wrap=True)
        table.add_column(overflow="fold")
        for topic, text in summary.items():
            table.add_row(topic, Text(text))
        console.print(table)

        inputs = file_hashes(source.files)
        settings = {key: str(getattr(source, key)) for key in stored_form(source) if key not in ("kind", "path")}
        folder.claim(
            {"task": "convert", "log": {**settings, "sha256": " ".join(inputs.values())}},
            {
                "config": job.config,
                "inputs": inputs,
                "understood": summary,
                "outputs": ["log.bdf.parquet"],
                **versions(),
            },
        )
        folder.write_table("log.bdf", log.to_bdf())
        console.print(f"Wrote {folder.path / 'log.bdf.parquet'}", markup=False, highlight=False, soft_wrap=True)
