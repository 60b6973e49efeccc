"""`task=sensitivity`, `task=worst_case`, `task=failure` and `task=analyze`."""

from collections.abc import Callable
from typing import Any

from socmc import analysis
from socmc.cli.job import Job
from socmc.errors import check_name

_TASKS: dict[str, tuple[Callable[..., Any], tuple[str, ...]]] = {
    "sensitivity": (analysis.sensitivity, ()),
    "worst_case": (analysis.worst_case, ("sigmas", "rounds")),
    "failure": (analysis.failure_probability, ("threshold", "samples")),
    "analyze": (analysis.analyze, ()),
}
"""Each task's function, and the keys of the group that is named after the task."""


def run(job: Job) -> None:
    config, study, task = job.config, job.study(job.log), job.config["task"]
    function, names = _TASKS[task]
    keys = {check_name(task, key, names): value for key, value in config.get(task, {}).items()}
    if task != "analyze":
        keys |= {"engine": job.engine, "metric": config["metric"]}
    job.announce(f"{', '.join(study.estimators)} over {study.samples:,} samples in {study.precision}")
    with job.progress("Analysing") as progress:
        function(study, job.out, progress=progress, record=job.record(), **keys)
    job.finish()
