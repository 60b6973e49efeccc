"""`task=validate`."""

from dataclasses import dataclass
from typing import Self

from socmc.cli.config.build import Config, SituationKeys, dynamic_log
from socmc.cli.config.groups import estimator_node
from socmc.cli.config.known import base_config
from socmc.cli.config.overridden import overridden_gains
from socmc.cli.config.own_files import GivenKeys
from socmc.cli.config.precedence import reconcile
from socmc.cli.gate import Outcome
from socmc.cli.job import Job
from socmc.cli.tasks.base import MODEL_KEYS, OUT_KEYS, Task
from socmc.engine.devices import Engine
from socmc.errors import as_list
from socmc.scenarios.faults import KEYS as FAULT_KEYS
from socmc.study import Study
from socmc.support.caveat import warn_not_as_asked
from socmc.support.wording import counted, listed
from socmc.validate import Validation, validate_cell
from socmc.validate.settings import DEFAULT_ESTIMATORS, STUDY_KEYS
from socmc.verdict.requirements import checked_limits

_SWEEPS_OWN_DEFAULT = "luenberger"
"""config.yaml selects this beside ekf."""


@dataclass(frozen=True)
class ValidateTask(Task):
    settings: Validation
    engine: Engine
    require: dict[str, float]

    KEYS = (
        *OUT_KEYS, *(key for key in MODEL_KEYS if key != "pack"), "validate", "log", "initial_soc", "initial_guess",
        "seed", "precision", "band", "deadline_s", "title", "require", "engine.devices", "engine.platform",
    )  # fmt: skip
    HINTS = {
        "log.path": "validate.logs names the files",
        "scenarios.n": "validate.scenarios counts its scenarios",
        "uncertainty": "the prediction uses all the uncertainty of the cell's fit",
        "pack.series": "task=replay takes a pack",
    }

    @classmethod
    def reads(cls, config: Config, key: str) -> bool:
        return key != "log.path" and super().reads(config, key)

    @classmethod
    def from_job(cls, job: Job) -> Self:
        config, keys = job.config, dict(job.config["validate"])
        entries = enumerate(as_list(keys["logs"]))
        keys["logs"] = [dynamic_log(f"validate.logs[{j}]", entry, config) for j, entry in entries]
        study = _study_without_a_log(job)
        keys |= {name: getattr(study, name) for name in ("cell", "estimators", *STUDY_KEYS)}
        return cls(Validation(**keys), job.engine, checked_limits(config["require"]))

    def run(self, job: Job) -> Outcome:
        settings = self.settings
        job.announce(f"{listed(settings.estimators)} on {counted(len(settings.logs), 'log')} of {settings.cell.name}")
        with job.progress("Validating") as progress:
            rows = validate_cell(
                settings, job.out, self.engine, require=self.require, progress=progress, record=job.record()
            )
        outcome = job.finish_sweep("validation.parquet")
        job.say(f"\n{rows.attrs['answer']}")
        return outcome


def _study_without_a_log(job: Job) -> Study:
    """The cell, the estimators and their settings. An experiment's load, factors, fault and pack are left out."""
    config, given = job.config, job.given
    if not given.chose_estimators:
        _select_default_estimators(config["estimators"], given)
    left_out = {"profile": {"name": "dst"}, "uncertainty": {}, "draw_from_fit": False, "pack": base_config()["pack"]}
    own = config | left_out | dict.fromkeys(("fault", *FAULT_KEYS))
    reconcile(own, given, replay=True)
    study = job.build(own, SituationKeys(None, None))
    for caveat in overridden_gains(own, given, study):
        warn_not_as_asked(caveat)
    return study


def _select_default_estimators(nodes: Config, given: GivenKeys) -> None:
    """Edit `nodes` in place. Estimators that the user has added or given a gain are kept."""
    if not given.under(f"estimators.{_SWEEPS_OWN_DEFAULT}"):
        nodes.pop(_SWEEPS_OWN_DEFAULT, None)
    for name in DEFAULT_ESTIMATORS:
        if f"estimators.{name}" not in given:  # That key is given only to drop it, or to define it whole.
            nodes.setdefault(name, estimator_node(name))
