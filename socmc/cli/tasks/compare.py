"""`task=compare`."""

from socmc.analysis import compare
from socmc.cli.job import Job
from socmc.errors import as_list


def run(job: Job) -> None:
    compare([str(path) for path in as_list(job.config["compare"]["runs"])], job.out, record=job.record())
    job.finish()
