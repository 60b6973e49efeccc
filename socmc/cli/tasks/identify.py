"""`task=identify`."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

from socmc.cli.config.build import Config, dynamic_log, entry_keys, fields_of
from socmc.cli.job import Job
from socmc.cli.tasks.base import OUT_KEYS, Task
from socmc.errors import as_list
from socmc.identify import Identification, fit_cell
from socmc.logs import LogSource
from socmc.support.caveat import Caveat, no_effect


@dataclass(frozen=True)
class IdentifyTask(Task):
    settings: Identification
    dt_s: float
    seed: int

    KEYS = (*OUT_KEYS, "identify", "log", "initial_soc", "dt_s", "seed", "title")
    HINTS = {
        "temperature_c": "a log's entry takes one, as in {path:FILE,temperature_c:25}",
        "engine.platform": "a fit always runs on the CPU",
        "log.path": "identify.logs names the files",
        "cell.capacity_ah": "identify.capacity_ah sets that",
    }

    @classmethod
    def reads(cls, config: Config, key: str) -> bool:
        return key != "log.path" and super().reads(config, key)

    @classmethod
    def from_job(cls, job: Job) -> Self:
        config = job.config
        keys = fields_of(Identification, "identify", config["identify"])
        keys["ocv"] = [_source(f"identify.ocv[{j}]", entry_keys(entry)) for j, entry in enumerate(as_list(keys["ocv"]))]
        for role in ("logs", "validation"):
            entries = enumerate(as_list(keys[role]))
            keys[role] = [dynamic_log(f"identify.{role}[{j}]", entry, config) for j, entry in entries]
        return cls(Identification(**keys), config["dt_s"], config["seed"])

    def keys_without_effect(self) -> Iterator[Caveat]:
        if not self.settings.refine:
            yield no_effect("identify.refine_ocv", "identify.refine is false")

    def run(self, job: Job) -> None:
        job.say(f"{job.name}: fitting in float64, on the CPU")
        with job.progress("Fitting") as progress:
            fit_cell(self.settings, job.out, dt_s=self.dt_s, seed=self.seed, progress=progress, record=job.record())
        job.finish("cell.yaml")


def _source(key: str, keys: Config) -> LogSource:
    return LogSource(**fields_of(LogSource, key, keys))
