"""`task=report`."""

from socmc.cli.job import Job
from socmc.report import print_summary, write_report
from socmc.results import RunFolder, summarize


def run(job: Job) -> None:
    folder = RunFolder(job.out)
    folder.write_table("summary", summarize(folder))
    write_report(folder)
    print_summary(folder, job.console)
