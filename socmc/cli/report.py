"""`task=report`."""

from socmc.cli.job import Job
from socmc.report import write_report
from socmc.results import RunFolder, summarize


def run(job: Job) -> None:
    folder = RunFolder(job.out)
    if "task" not in folder.info()["identity"]:
        folder.write_table("summary", summarize(folder))
    write_report(folder)
    job.finish()
