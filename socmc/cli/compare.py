"""`task=compare`."""

from socmc.analysis import compare
from socmc.cli.build import as_list
from socmc.cli.job import Job


def run(job: Job) -> None:
    compare([str(path) for path in as_list(job.config["compare"]["runs"])], job.out, record=job.record())
    job.finish()
