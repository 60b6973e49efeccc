"""`task=qualify`."""

from dataclasses import replace

from socmc.cli.config.build import Config, SituationKeys, fields_of
from socmc.cli.config.overridden import overridden_gains
from socmc.cli.config.precedence import reconcile
from socmc.cli.job import Job
from socmc.cli.tasks.base import MODEL_KEYS, OUT_KEYS
from socmc.cli.tasks.sweep import SweepTask
from socmc.engine.devices import lanes_to_fill
from socmc.engine.layout import round_up
from socmc.qualify import Envelope, over_envelope
from socmc.qualify.run import REBOOT, is_set_by_situations
from socmc.scenarios.factors import FACTORS
from socmc.scenarios.faults import KEYS as FAULT_KEYS
from socmc.study import Study
from socmc.study.run_time import speed_sentences
from socmc.study.study import replaced_quietly
from socmc.support.caveat import Caveat, Code, warn_not_as_asked
from socmc.verdict.caveats.no_effect import overridden_by_factor, settings_without_effect

_SCENARIOS = 2048
"""In each situation. One in a hundred lies on a given edge of the envelope, so twenty do."""
_SCENARIOS_FOR_PYTHON = 128
"""A Python function is a thousand times as slow."""
_REBOOT_KEYS = ("reboot_from", "save_every_s", "fault_duration_s")


class QualifyTask(SweepTask):
    KEYS = (
        *OUT_KEYS, *MODEL_KEYS, *_REBOOT_KEYS, "envelope", "seed", "precision", "uncertainty", "draw_from_fit",
        "shapes", "deadline_s", "title", "band", "scenarios", "engine", "shard", "require",
    )  # fmt: skip
    HINTS = {
        "initial_soc": "envelope.soc gives the range of the true SOC and of the guess",
        "initial_guess": "envelope.soc gives the range of the true SOC and of the guess",
        "profile": "envelope.charge_c_rate and envelope.discharge_c_rate set the rates of the loads",
        "profile.c_rate": "envelope.charge_c_rate and envelope.discharge_c_rate set the rates of the loads",
        "uncertainty.temperature_c.low": "envelope.temperature_c gives the range",
        "uncertainty.temperature_c.high": "envelope.temperature_c gives the range",
    }

    @classmethod
    def reads(cls, config: Config, key: str) -> bool:
        group, factor, *_ = (*key.split("."), "")
        if group in ("log", "profile") or (
            group == "uncertainty" and factor in FACTORS and is_set_by_situations(factor)
        ):
            return False
        return super().reads(config, key)

    @classmethod
    def study_of(cls, job: Job) -> Study:
        study = qualification_of(job, _SCENARIOS)
        return study if "scenarios.n" in job.given else _filling_the_device(job, study)

    def rerun_words(self, job: Job) -> str:
        is_usual = "scenarios.n" in job.given or self.study.scenarios <= _SCENARIOS
        return "" if is_usual else f" scenarios.n={self.study.scenarios}"


def _filling_the_device(job: Job, study: Study) -> Study:
    """A GPU runs many more scenarios in the same time. A run that has begun keeps its number, on any device."""
    situations = len(study.plan.situation.sampling.situations)
    stored = job.out.info() if job.out.resumes() else {}
    begun = stored.get("identity", {}).get("scenarios")
    if isinstance(begun, dict):
        each = 0 if "scenarios.n" in stored.get("overrides", {}) else begun["n"] // situations
        reason = "As in the stored run"
    else:
        lanes = 0 if study.plan.builds else lanes_to_fill(job.engine.chosen_devices())
        each, reason = round_up(lanes // situations, _SCENARIOS), "To fill a GPU"
    if each <= study.scenarios:
        return study
    job.say(f"{reason}, each situation has {each:,} scenarios. scenarios.n sets another number.")
    return replaced_quietly(study, scenarios=each)


def qualification_of(job: Job, default_scenarios: int) -> Study:
    config, given = job.config, job.given
    study = _study_without_a_load(job)
    if "scenarios.n" not in given:
        study = replace(study, scenarios=_SCENARIOS_FOR_PYTHON if speed_sentences(study.plan) else default_scenarios)
    envelope = Envelope(**fields_of(Envelope, "envelope", config["envelope"]))
    study = over_envelope(study, envelope, draw_from_fit=config["draw_from_fit"] or "draw_from_fit" not in given)
    for caveat in (*settings_without_effect(study), *overridden_gains(config, given, study), *_ignored(job, study)):
        warn_not_as_asked(caveat)
    return study


def _study_without_a_load(job: Job) -> Study:
    """Of the factors, it has only those that the user chose. The default ones are for a cell of 5 Ah."""
    config, given = job.config, job.given
    own = config | {"profile": {"name": "dst"}, "draw_from_fit": False, "fault": None} | dict.fromkeys(FAULT_KEYS)
    own["uncertainty"] = {
        name: node
        for name, node in config["uncertainty"].items()
        if (given.chose_factors or given.under(f"uncertainty.{name}"))
        and not (name in FACTORS and is_set_by_situations(name))
    }
    reconcile(own, given, replay=False)
    reboot = {FAULT_KEYS[key]: config[key] for key in _REBOOT_KEYS if config[key] is not None}
    if reboot.get("reboot_from", "saved") != "saved":
        reboot.setdefault("save_every_s", type(REBOOT).save_every_s)
    own |= {"fault": "reboot"} | {key: getattr(replace(REBOOT, **reboot), FAULT_KEYS[key]) for key in _REBOOT_KEYS}
    return job.build(own, SituationKeys(None, None))


def _ignored(job: Job, study: Study) -> list[Caveat]:
    """Typed keys that read as if they set the conditions of the run."""
    caveats = [overridden_by_factor(study, "temperature_c")] if "temperature_c" in job.given.typed else []
    listed_factors = job.config["uncertainty"] if "uncertainty" in job.given.typed else ()
    for name in filter(is_set_by_situations, listed_factors):
        text = f"uncertainty.{name} has no effect: the situations and the keys under envelope decide it."
        caveats.append(Caveat(Code.NO_EFFECT, f"uncertainty.{name}", text))
    return caveats
