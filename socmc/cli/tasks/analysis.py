"""`task=sensitivity`, `task=worst_case`, `task=failure` and `task=analyze`."""

from collections.abc import Callable
from typing import Any

from socmc import analysis
from socmc.cli.job import Job

_TASKS: dict[str, Callable[..., Any]] = {
    "sensitivity": analysis.sensitivity,
    "worst_case": analysis.worst_case,
    "failure": analysis.failure_probability,
    "analyze": analysis.analyze,
}
"""Each takes as its arguments the group of keys that is named after the task."""


def run(job: Job) -> None:
    config, study, task = job.config, job.study(job.log), job.config["task"]
    keys = dict(config.get(task, {}))
    if task != "analyze":
        keys |= {"engine": job.engine, "metric": config["metric"]}
    job.announce(f"{', '.join(study.estimators)} over {study.samples:,} samples in {study.precision}")
    with job.progress("Analysing") as progress:
        _TASKS[task](study, job.out, progress=progress, record=job.record(), **keys)
    job.finish()
