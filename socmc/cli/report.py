"""`task=report`."""

from socmc.cli.job import Job
from socmc.errors import InputError
from socmc.report import print_summary, write_report
from socmc.results import RunFolder, summarize


def run(job: Job) -> None:
    if not any((job.out / "results").glob("*.parquet")):
        raise InputError(f"out: {job.out} holds no results. Set out= to the folder of a sweep.")
    folder = RunFolder(job.out)
    folder.write_table("summary", summarize(folder))
    write_report(folder)
    print_summary(folder, job.console)
