"""`task=identify`."""

import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

from socmc.cli.config.build import Config, dynamic_log, entry_keys, fields_of
from socmc.cli.job import Job
from socmc.cli.tasks.base import OUT_KEYS, Task
from socmc.errors import InputError, as_list
from socmc.identify import Identification, fit_cell
from socmc.identify.datasheet.ocv_table import is_ocv_table
from socmc.logs import LogSource, read_log
from socmc.support.caveat import Caveat, no_effect

_FOR_LOGS = ("rc_pairs", "hysteresis", "over_soc", "over_temperature", "method", "refine", "refine_ocv", "max_tau_s")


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
        ocv = enumerate(as_list(keys["ocv"]))
        keys["ocv"] = [_slow_test(f"identify.ocv[{j}]", entry_keys(entry), config["log"]) for j, entry in ocv]
        for role in ("logs", "validation"):
            entries = enumerate(as_list(keys[role]))
            keys[role] = [dynamic_log(f"identify.{role}[{j}]", entry, config) for j, entry in entries]
        return cls(Identification(**keys), config["dt_s"], config["seed"])

    def keys_without_effect(self) -> Iterator[Caveat]:
        if not self.settings.logs:
            for name in _FOR_LOGS:
                yield no_effect(f"identify.{name}", "identify.logs is empty, so the circuit's structure is assumed")
        elif not self.settings.curves:
            yield no_effect("identify.chemistry", "the logs decide the circuit")
        if not self.settings.refine:
            yield no_effect("identify.refine_ocv", "identify.refine is false")

    def run(self, job: Job) -> None:
        job.say(f"{job.name}: fitting in float64, on the CPU")
        with job.progress("Fitting") as progress:
            fit_cell(self.settings, job.out, dt_s=self.dt_s, seed=self.seed, progress=progress, record=job.record())
        job.finish("cell.yaml")


def _slow_test(key: str, own_keys: Config, log_keys: Config) -> LogSource:
    """The `log.*` keys are for the dynamic logs. A slow test takes one only if it cannot be read, and asks for it."""
    source = LogSource(**fields_of(LogSource, key, own_keys))
    given = {
        name: value for name, value in log_keys.items() if value != getattr(LogSource, name) and name not in own_keys
    }
    try:
        if given and not is_ocv_table(source):
            with warnings.catch_warnings(action="ignore"):
                read_log(source)
    except InputError as error:
        if asked := {name: value for name, value in given.items() if re.search(rf"log\.{name}\b", str(error))}:
            return _slow_test(key, own_keys | asked, log_keys)
    return source
