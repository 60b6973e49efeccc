"""`task=reproduce`."""

from dataclasses import dataclass
from typing import Self

from socmc.cli.gate import Outcome
from socmc.cli.job import Job
from socmc.cli.tasks.base import OUT_KEYS, Task
from socmc.engine.devices import Engine
from socmc.errors import InputError, check_flag
from socmc.report import write_report
from socmc.report.document import has_report
from socmc.reproduce.comparison import possible_causes
from socmc.reproduce.run import reproduce
from socmc.results import RunFolder
from socmc.support.wording import capped

_DIFFERENCES_SHOWN = 20


@dataclass(frozen=True, kw_only=True)
class ReproduceTask(Task):
    stored: RunFolder
    run_code: bool
    engine: Engine

    KEYS = (*OUT_KEYS, "reproduce", "engine")

    @classmethod
    def from_job(cls, job: Job) -> Self:
        keys = job.config["reproduce"]
        if keys["run"] is None:
            raise InputError("reproduce.run is not set. Give the folder of the run, as in reproduce.run=my_run.")
        stored = RunFolder(str(keys["run"]))
        if not stored.holds_a_run():
            raise InputError(f"reproduce.run: {stored.path} holds no run (no run.json). Give the folder of one run.")
        return cls(stored=stored, run_code=check_flag("reproduce.run_code", keys["run_code"]), engine=job.engine)

    def run(self, job: Job) -> Outcome:
        job.announce(f"running {self.stored.path} again")
        with job.progress("Reproducing") as progress:
            found = reproduce(self.stored, job.out, self.engine, run_code=self.run_code, progress=progress)
        if has_report(job.out):
            write_report(job.out)
            job.finish()
        if not found:
            job.say(f"\nThe results agree with those stored in {self.stored.path}, apart from rounding.")
            return Outcome.DONE
        job.say(f"\nThe results DIFFER from those stored in {self.stored.path}:")
        for line in capped([str(each) for each in found], _DIFFERENCES_SHOWN):
            job.say(f"  {line}")
        causes = list(possible_causes(self.stored, job.out))
        job.say("\n  ".join(["What else differs:", *causes]) if causes else "The software is the same as it was then.")
        return Outcome.MISSED
