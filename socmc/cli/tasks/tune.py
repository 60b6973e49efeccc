"""`task=tune`."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

from socmc.array_types import Json
from socmc.cli.config.build import Config, SituationKeys, entry_keys, fields_of
from socmc.cli.job import Job
from socmc.cli.tasks.base import OUT_KEYS, STUDY_KEYS, StudyTask
from socmc.engine.devices import Engine, lanes_to_fill
from socmc.errors import InputError, SocmcWarning, as_list, check_flag
from socmc.logs import LogSource
from socmc.qualify.envelope import Envelope, OperatingLimits
from socmc.results import RunFolder, Shard
from socmc.scenarios.factors import JOIN_FACTORS, TRUE_CELL_FACTORS
from socmc.study import Study
from socmc.support.caveat import Caveat, no_effect
from socmc.support.shell import setting
from socmc.tune import Tuning, tune_gains
from socmc.tune.settings import FILLS_A_GPU
from socmc.tune.unfinished import has_unfinished_tuning


@dataclass(frozen=True, kw_only=True)
class TuneTask(StudyTask):
    studies: list[Study]
    """One for each situation that is tuned on: the simulation, and each log."""
    test_on: list[Study]
    tuning: Tuning
    envelope: Envelope
    engine: Engine
    shard: Shard

    KEYS = (*OUT_KEYS, *STUDY_KEYS, "title", "band", "tune", "envelope", "shard", "engine.devices", "engine.platform")
    RESUMES = True
    HINTS = {
        "metric": "tune.metric is what tuning minimises",
        "scenarios.n": "tune.batch and tune.test_scenarios count its scenarios",
    }

    @classmethod
    def reads_a_log(cls, config: Config) -> bool:
        tune = config["tune"]
        return super().reads_a_log(config) or bool(as_list(tune["logs"]) + as_list(tune["test_logs"]))

    @classmethod
    def simulates(cls, config: Config) -> bool:
        tune = config["tune"]
        if tune["simulate"] == "auto":
            return super().simulates(config) and not as_list(tune["logs"])
        return bool(tune["simulate"])

    @classmethod
    def from_job(cls, job: Job) -> Self:
        keys = dict(job.config["tune"])
        logs = as_list(keys.pop("logs"))
        test_logs = as_list(keys.pop("test_logs"))
        simulate = keys.pop("simulate")
        tuning = Tuning(**fields_of(Tuning, "tune", keys))
        if job.log:
            logs.insert(0, {})
        simulate = not logs if simulate == "auto" else check_flag("tune.simulate", simulate)
        if not simulate and not logs:
            raise InputError("tune.simulate is false, so give logs to tune on with 'tune.logs=[...]'.")

        studies = []
        if simulate:
            for_logs = JOIN_FACTORS if logs or test_logs else ()
            studies.append(job.study_of(SituationKeys(None, job.config["initial_soc"], left_out=for_logs)))
        studies += [_replay(job, f"tune.logs[{j}]", entry, simulate) for j, entry in enumerate(logs)]
        test_on = [_replay(job, f"tune.test_logs[{j}]", entry, simulate) for j, entry in enumerate(test_logs)]
        if tuning.vary_start and "initial_guess" in job.given and "initial_guess" not in job.config["uncertainty"]:
            message = "initial_guess: tuning varies the guess, and uses yours only to check the result."
            warnings.warn(f"{message} To tune for your guess alone, set tune.vary_start=false.", SocmcWarning, 1)
        envelope = Envelope(**fields_of(Envelope, "envelope", job.config["envelope"]))
        if lanes_to_fill(job.engine.chosen_devices()) and not studies[0].plan.builds:
            tuning = _filling_a_gpu(job, tuning)
        shard = Shard(**fields_of(Shard, "shard", job.config["shard"]))
        return cls(studies=studies, test_on=test_on, tuning=tuning, envelope=envelope, engine=job.engine, shard=shard)

    @classmethod
    def what_is_kept(cls, out: RunFolder) -> str:
        kept = f"The run in {out.path} is intact. " if out.holds_a_run() else ""
        if not has_unfinished_tuning(out):
            return kept or "The search had not begun."
        return f"{kept}The search so far is kept. To resume, run the same command with {setting('out', out.path)}."

    def keys_without_effect(self) -> Iterator[Caveat]:
        tuning, plan = self.tuning, self.studies[0].plan
        if tuning.objective == "pass_rate":
            yield no_effect("tune.metric", "tune.objective=pass_rate counts the scenarios that leave the band")
        if tuning.objective != "cvar":
            yield no_effect("tune.level", "it belongs to tune.objective=cvar")
        if not tuning.check_elsewhere:
            for key in OperatingLimits._fields:
                yield no_effect(f"envelope.{key}", "tune.check_elsewhere is false")
        if tuning.steps == 0:
            for key in ("tune.learning_rate", "tune.starts", "tune.gradient_batch"):
                yield no_effect(key, "tune.steps is 0")
        if len(plan.builds) == len(plan.estimators):
            for key in ("tune.steps", "tune.learning_rate", "tune.gradient_batch"):
                yield no_effect(
                    key, "C and Python estimators are tuned by the particle swarm alone, without gradient steps"
                )

    def run(self, job: Job) -> None:
        first = self.studies[0]
        job.announce(f"tuning {', '.join(first.estimators)} in {first.precision}")
        with job.progress("Tuning") as progress:
            tuned = tune_gains(
                self.studies,
                self.tuning,
                job.out,
                self.engine,
                test_on=self.test_on,
                envelope=self.envelope,
                shard=self.shard,
                progress=progress,
                record=job.record(),
            )
        if tuned.estimators or job.out.resumes():
            job.finish("gains.yaml")
        else:
            job.say(f"\nShard {self.shard.index} is done. The last shard to finish writes gains.yaml and the report.")


def _filling_a_gpu(job: Job, tuning: Tuning) -> Tuning:
    """A user who has sized any part of the search keeps the usual sizes of the other parts."""
    if any(f"tune.{key}" in job.given or getattr(tuning, key) != getattr(Tuning, key) for key in FILLS_A_GPU):
        return tuning
    job.say(f"To fill a GPU: {' '.join(f'tune.{key}={value}' for key, value in FILLS_A_GPU.items())}")
    return replace(tuning, **FILLS_A_GPU)


def _replay(job: Job, key: str, entry: Json, beside_simulation: bool) -> Study:
    """The `log.*` keys are each log's defaults. So is `initial_soc`, unless it describes a simulation."""
    keys = job.config["log"] | entry_keys(entry)
    initial_soc = keys.pop("initial_soc", None if beside_simulation else job.config["initial_soc"])
    left_out = [name for name in job.config["uncertainty"] if beside_simulation and name in TRUE_CELL_FACTORS]
    if left_out:
        message = f"uncertainty: {', '.join(left_out)} can act on the simulation only, not on logs."
        warnings.warn(message, SocmcWarning, stacklevel=1)
    source = LogSource(**fields_of(LogSource, key, keys))
    return job.study_of(SituationKeys(source, initial_soc, left_out), uses_every_key=not beside_simulation)
