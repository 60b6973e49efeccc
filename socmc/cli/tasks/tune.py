"""`task=tune`."""

import warnings
from dataclasses import replace
from typing import Any

from socmc.cli.config.build import Config, entry_keys, fields_of
from socmc.cli.job import Job
from socmc.errors import InputError, SocmcWarning, as_list, check_flag
from socmc.logs import LogSource
from socmc.scenarios.factors import JOINS, changes_the_truth
from socmc.study import Study
from socmc.tune import Tuning, tune_gains


def run(job: Job) -> None:
    config, keys = job.config, dict(job.config["tune"])
    logs, test_logs, simulate = as_list(keys.pop("logs")), as_list(keys.pop("test_logs")), keys.pop("simulate")
    tuning = Tuning(**fields_of(Tuning, "tune", keys))
    if job.log:
        logs.insert(0, {})
    simulate = not logs if simulate == "auto" else check_flag("tune.simulate", simulate)
    if not simulate and not logs:
        raise InputError("tune.simulate is false, so give logs to tune on with tune.logs=[...].")
    # The sources differ only in their load, and in the factors that they can have.
    selected = config["uncertainty"].keys() & JOINS if simulate and logs + test_logs else ()
    joins = {name: config["uncertainty"].pop(name) for name in sorted(selected)}
    studies = [job.study(None)] if simulate else []
    config["uncertainty"] |= joins
    studies += [_replay(job, f"tune.logs[{j}]", entry, simulate) for j, entry in enumerate(logs)]
    test_on = [_replay(job, f"tune.test_logs[{j}]", entry, simulate) for j, entry in enumerate(test_logs)]
    if tuning.vary_start and "initial_guess" in job.asked and "initial_guess" not in config["uncertainty"]:
        message = "initial_guess: tuning varies the guess, and uses yours only to check the result."
        warnings.warn(f"{message} To tune for it alone, set tune.vary_start=false.", SocmcWarning, 1)
    job.announce(f"tuning {', '.join(studies[0].estimators)} in {studies[0].precision}")
    with job.progress("Tuning") as progress:
        tune_gains(studies, tuning, job.out, job.engine, test_on=test_on, progress=progress, record=job.record())
    job.finish("gains.yaml")


def _replay(job: Job, key: str, entry: Any, beside_simulation: bool) -> Study:
    """The `log.*` keys are each log's defaults. So is `initial_soc`, unless it describes a simulation."""
    keys = job.config["log"] | entry_keys(entry)
    config: Config = job.config | {
        "initial_soc": keys.pop("initial_soc", None if beside_simulation else job.config["initial_soc"])
    }
    if beside_simulation and (dropped := [name for name in config["uncertainty"] if changes_the_truth(name)]):
        config["uncertainty"] = {name: node for name, node in config["uncertainty"].items() if name not in dropped}
        warnings.warn(
            f"uncertainty: {', '.join(dropped)} can act on the simulation only, not on logs.", SocmcWarning, 1
        )
    source = LogSource(**fields_of(LogSource, key, keys))
    return replace(job, config=config).study(source, main=not beside_simulation)
