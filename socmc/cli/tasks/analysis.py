"""`task=sensitivity`, `task=worst_case`, `task=failure` and `task=analyze`."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Self

from socmc import analysis
from socmc.cli.job import Job
from socmc.cli.tasks.base import OUT_KEYS, STUDY_KEYS, StudyTask
from socmc.engine.devices import Engine
from socmc.scenarios.distributions import Normal
from socmc.study import Study
from socmc.support.caveat import Caveat, no_effect

_SEARCH_KEYS = (*OUT_KEYS, *STUDY_KEYS, "title", "band", "engine", "metric")


@dataclass(frozen=True, kw_only=True)
class _Analysis(StudyTask):
    """The fields are the arguments of the task's function, which checks their values."""

    study: Study

    def _call(self, function: Callable[..., object], job: Job) -> None:
        study = self.study
        samples = study.plan.situation.timing.samples
        job.announce(f"{', '.join(study.estimators)} over {samples:,} samples in {study.precision}")
        with job.progress("Analysing") as progress:
            function(**vars(self), out=job.out, progress=progress, record=job.record())
        job.finish()


class AnalyzeTask(_Analysis):
    KEYS = (*OUT_KEYS, *STUDY_KEYS, "title")

    @classmethod
    def from_job(cls, job: Job) -> Self:
        return cls(study=job.study(job.log))

    def run(self, job: Job) -> None:
        self._call(analysis.analyze, job)


@dataclass(frozen=True, kw_only=True)
class _Search(_Analysis):
    engine: Engine
    metric: str

    @classmethod
    def from_job(cls, job: Job) -> Self:
        own_keys = job.config.get(job.config["task"], {})
        return cls(study=job.study(job.log), engine=job.engine, metric=job.config["metric"], **own_keys)


class SensitivityTask(_Search):
    KEYS = (*_SEARCH_KEYS, "scenarios.n")

    def run(self, job: Job) -> None:
        self._call(analysis.sensitivity, job)


@dataclass(frozen=True, kw_only=True)
class WorstCaseTask(_Search):
    sigmas: float
    rounds: int

    KEYS = (*_SEARCH_KEYS, "worst_case")

    def keys_without_effect(self) -> Iterator[Caveat]:
        if not any(isinstance(each, Normal) for each in self.study.uncertainty.values()):
            yield no_effect("worst_case.sigmas", "no factor has a normal distribution")

    def run(self, job: Job) -> None:
        self._call(analysis.worst_case, job)


@dataclass(frozen=True, kw_only=True)
class FailureTask(_Search):
    threshold: float | None
    samples: int

    KEYS = (*_SEARCH_KEYS, "failure")
    HINTS = {"scenarios.n": "failure.samples counts its scenarios"}

    def run(self, job: Job) -> None:
        self._call(analysis.failure_probability, job)
