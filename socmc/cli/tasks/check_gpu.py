"""`task=check_gpu`."""

from dataclasses import dataclass, replace
from typing import Self

import pandas as pd

from socmc.analysis.device_check import LEAST_SHARE, TOLERANCE, check_gpu, under_test
from socmc.analysis.other_programs import check_other_programs
from socmc.cli.gate import Outcome
from socmc.cli.job import Job
from socmc.cli.tasks.base import STUDY_KEYS, StudyTask
from socmc.engine.devices import WIDEST, Engine
from socmc.report.terminal import table_of
from socmc.study import Study
from socmc.support.wording import listed


@dataclass(frozen=True)
class CheckGpuTask(StudyTask):
    study: Study
    engine: Engine

    KEYS = (*STUDY_KEYS, "engine", "scenarios.n", "scenarios.sampler")

    @classmethod
    def from_job(cls, job: Job) -> Self:
        study = job.study(job.log)
        engine = under_test(job.engine)
        if engine.platform != "cpu" and "scenarios.n" not in job.given.typed:
            study = replace(study, scenarios=WIDEST * len(engine.chosen_devices()))  # Fewer would understate its rate.
        return cls(study, engine)

    def run(self, job: Job) -> Outcome:
        situation = self.study.plan.situation
        if self.engine.platform == "cpu":
            job.say("engine.platform=cpu: the CPU runs the GPU's program, so this says nothing of any GPU.")
        job.announce(
            f"{situation.sampling.total:,} scenarios of {situation.timing.samples:,} samples in {situation.precision}"
        )
        with job.progress("Checking") as progress:
            of_study = check_gpu(self.study, self.engine, progress=progress)
        with job.progress("Checking a duty, a pack and tuning") as progress:
            others = check_other_programs(self.engine, situation.precision, progress)
        rows = pd.concat([of_study, others], ignore_index=True)
        job.console.print(table_of(_shown(rows)))
        within = f"within {100 * TOLERANCE:g} points of the CPU's"
        rule = f"{LEAST_SHARE:.0%} of the compared scenarios {within}"
        if rows.agrees.all():
            job.say(f"\nEvery estimator has at least {rule}.")
            return Outcome.DONE
        is_compared = rows.compared > 0
        if differing := list(rows.estimator[is_compared & ~rows.agrees]):
            job.say(
                f"\nThese estimators have fewer than {rule}: {listed(differing)}. Run them with engine.platform=cpu."
            )
        if not is_compared.all():
            job.say(
                f"\nNothing was compared for {listed(rows.estimator[~is_compared])}: every scenario failed on both "
                "devices. Run a sweep to see why, and check again with gains that work."
            )
        return Outcome.MISSED


def _shown(rows: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "estimator": rows.estimator,
            "compared": rows.compared.map("{:,}".format),
            "agree %": (100 * rows.share).map("{:.2f}".format).where(rows.compared > 0, "-"),
            "worst, points": (100 * rows.largest_difference).map("{:.2g}".format).where(rows.compared > 0, "-"),
            "GPU, M steps/s": (rows.gpu_steps_per_s / 1e6).map("{:,.1f}".format),
            "CPU, M steps/s": (rows.cpu_steps_per_s / 1e6).map("{:,.1f}".format),
        }
    )
