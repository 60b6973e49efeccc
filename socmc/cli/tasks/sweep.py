"""`task=sweep` and `task=replay`."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

from socmc.cli.config.build import Config, fields_of
from socmc.cli.config.earlier import keep_earlier_config
from socmc.cli.config.fitted import prediction_of
from socmc.cli.gate import Outcome
from socmc.cli.job import Job
from socmc.cli.tasks.base import OUT_KEYS, STUDY_KEYS, StudyTask
from socmc.engine.devices import Engine
from socmc.report.terminal import print_conditions
from socmc.results import RunFolder, Shard
from socmc.results.memory import task_of
from socmc.scenarios.sampling import drawn_at_random, grid_size
from socmc.study import Study
from socmc.support.caveat import Caveat, no_effect
from socmc.support.shell import setting, socmc_command
from socmc.support.wording import counted
from socmc.sweeps.run import sweep
from socmc.verdict.conditions import conditions
from socmc.verdict.debugging import debugging_hints
from socmc.verdict.findings import missing_shards
from socmc.verdict.requirements import checked_limits, requirements_of


@dataclass(frozen=True, kw_only=True)
class SweepTask(StudyTask):
    study: Study
    engine: Engine
    shard: Shard
    require: dict[str, float]
    only: int | None
    at: dict[str, float] | None

    KEYS = (*OUT_KEYS, *STUDY_KEYS, "title", "band", "scenarios", "engine", "shard", "require")
    RESUMES = True

    @classmethod
    def from_job(cls, job: Job) -> Self:
        return cls(
            require=checked_limits(job.config["require"]),
            only=job.config["scenarios"]["only"],
            at=job.config["scenarios"]["at"],
            shard=Shard(**fields_of(Shard, "shard", job.config["shard"])),
            engine=job.engine,
            study=cls.study_of(job),
        )

    @classmethod
    def study_of(cls, job: Job) -> Study:
        keep_earlier_config(job.config, job.overrides, job.out)
        return _without_repeats(job, job.study(job.log))

    def keys_without_effect(self) -> Iterator[Caveat]:
        if not drawn_at_random(self.study.uncertainty):
            yield no_effect("scenarios.sampler", "no factor is drawn at random")
        if not self.study.plan.situation.sampling.is_random:
            yield no_effect("seed", "nothing is random")

    def run(self, job: Job) -> Outcome:
        self._announce(job)
        record = job.record() | {"rerun": f"{job.command}{self.rerun_words(job)} scenarios.only={{scenario}}"}
        with job.progress("Simulating", self.study.plan.situation.timing.samples) as progress:
            summary = sweep(
                self.study,
                job.out,
                self.engine,
                only=self.only,
                at=self.at,
                shard=self.shard,
                require=self.require,
                progress=progress,
                record=record,
            )
        if len(summary):
            outcome = job.finish_sweep()
            for hint in debugging_hints(job.out.info(), job.out.path) if self.only is not None else ():
                job.say("\n    ".join([hint.text, *hint.commands]))
            return outcome
        print_conditions(conditions(self.study), job.console)
        return finish_shard(job, self.shard)

    def rerun_words(self, job: Job) -> str:
        """What the command must be given besides, to run the same scenarios on another machine."""
        return ""

    @classmethod
    def what_is_kept(cls, out: RunFolder) -> str:
        if not out.holds_a_run():
            return "No scenario was stored."
        return f"Finished chunks are kept. To resume, run the same command with {setting('out', out.path)}."

    def _announce(self, job: Job) -> None:
        study, situation = self.study, self.study.plan.situation
        scenarios = counted(situation.sampling.total if self.only is None else 1, "scenario")
        samples = f"{'about ' if situation.timing.has_own_clock else ''}{situation.timing.samples:,} samples"
        if (situations := len(situation.sampling.situations)) and self.only is None:
            scenarios = (
                f"{counted(situations, 'situation')} x {counted(situation.sampling.total // situations, 'scenario')}"
            )
        estimators = counted(len(study.estimators), "estimator")
        job.announce(f"{scenarios} x {estimators} x {samples} of {study.cell.name} in {study.precision}")
        if situation.predicted:
            job.say(prediction_of(situation))
        if job.out.resumes() and job.out.has_table("traces"):
            job.say(
                f"{job.out.path} holds a finished run. If its settings are the same, its results are reused. "
                "overwrite=true runs it again."
            )


class ReplayTask(SweepTask):
    HINTS = {"profile.duration_s": "log.end_s cuts the log"}

    @classmethod
    def reads_a_log(cls, config: Config) -> bool:
        return True

    @classmethod
    def simulates(cls, config: Config) -> bool:
        return False


def finish_shard(job: Job, shard: Shard) -> Outcome:
    """For a shard that has left some of the run to others."""
    require = requirements_of(job.out)
    job.say(" ".join([f"\nShard {shard.index} is done.", *missing_shards(job.out)]))
    job.say(f"The last shard to finish writes the report{' and checks the requirements' if require else ''}.")
    if not task_of(job.out):
        job.say(f"For a report now: {socmc_command(['task=report', setting('out', job.out.path)])}")
    return Outcome.LEFT_TO_ANOTHER_SHARD if require else Outcome.DONE


def _without_repeats(job: Job, study: Study) -> Study:
    """If nothing is random, each point of the grid is run once, unless the count was typed or a stored run has it."""
    sampling = study.plan.situation.sampling
    points = grid_size(study.uncertainty)
    stored = job.out.info()["identity"].get("scenarios") if job.out.resumes() else None
    has_begun = isinstance(stored, dict) and stored.get("n") == sampling.total
    counted_by_user = "scenarios.n" in job.given.typed or job.config["scenarios"]["only"] is not None
    if sampling.is_random or sampling.total == points or has_begun or counted_by_user:
        return study
    job.say(f"Nothing is random, so there is no need for more than {counted(points, 'scenario')}.")
    return replace(study, scenarios=points)
