"""`task=import`."""

from dataclasses import dataclass
from typing import Self

from socmc.cli.config.build import Config
from socmc.cli.job import Job
from socmc.cli.tasks.base import OUT_KEYS, Task
from socmc.errors import InputError
from socmc.other_tools import import_cell


@dataclass(frozen=True)
class ImportTask(Task):
    path: str
    options: Config

    KEYS = (*OUT_KEYS, "import", "title")
    HINTS = {"temperature_c": "import.temperature_c sets that", "cell_file": "import.path names the file"}

    @classmethod
    def from_job(cls, job: Job) -> Self:
        options = dict(job.config["import"])
        if (path := options.pop("path")) is None:
            raise InputError("import.path is not set. Give the other tool's file, as in import.path=model.mat.")
        return cls(str(path), options)

    def run(self, job: Job) -> None:
        import_cell(self.path, job.out, **self.options, record=job.record())
        job.finish("cell.yaml")
