"""`task=identify`."""

import warnings
from typing import Any

from socmc.cli.config.build import Config, entry_keys, fields_of
from socmc.cli.job import Job
from socmc.errors import SocmcWarning, as_list
from socmc.identify import DynamicLog, Identification, fit_cell
from socmc.logs import LogSource


def run(job: Job) -> None:
    config = job.config
    keys = fields_of(Identification, "identify", config["identify"])
    keys["ocv"] = [_source(f"identify.ocv[{j}]", entry_keys(entry)) for j, entry in enumerate(as_list(keys["ocv"]))]
    for role in ("logs", "validation"):
        keys[role] = [_dynamic(f"identify.{role}[{j}]", entry, config) for j, entry in enumerate(as_list(keys[role]))]
    settings = Identification(**keys)
    if not settings.refine and "identify.refine_ocv" in job.asked:
        warnings.warn("identify.refine_ocv has no effect: identify.refine is false.", SocmcWarning, stacklevel=1)
    job.announce("fitting in float64")
    with job.progress("Fitting") as progress:
        fit_cell(settings, job.out, dt_s=config["dt_s"], seed=config["seed"], progress=progress, record=job.record())
    job.finish("cell.yaml")


def _source(key: str, keys: Config) -> LogSource:
    return LogSource(**fields_of(LogSource, key, keys))


def _dynamic(key: str, entry: Any, config: Config) -> DynamicLog:
    """The `log.*` keys and `initial_soc` are the defaults of every dynamic log."""
    keys = config["log"] | entry_keys(entry)
    start = keys.pop("initial_soc", config["initial_soc"])
    temperature = keys.pop("temperature_c", None)
    return DynamicLog(_source(key, keys), start, temperature)
