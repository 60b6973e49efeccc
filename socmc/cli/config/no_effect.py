"""Keys that a task reads, but that other settings leave without effect."""

import dataclasses
import warnings
from itertools import chain
from typing import Any

import jax
import numpy as np

from socmc.algebra import as_floats
from socmc.cell.model import Model
from socmc.cli.config.build import Config, build_estimator
from socmc.cli.config.own_files import Asked
from socmc.errors import InputError, SocmcWarning
from socmc.estimators.base import Estimator, Sample
from socmc.scenarios.distributions import Normal
from socmc.scenarios.sampling import drawn_at_random
from socmc.study import Study
from socmc.study.stored_form import stored_form
from socmc.support.caveat import Caveat, Code, NotAsAsked
from socmc.verdict.caveats.no_effect import Idle, idle_settings, no_effect, overridden


def warn_of_idle_keys(config: Config, asked: Asked, study: Study) -> None:
    """Those that describe the study become caveats. Those that only steer the work are plain warnings."""
    for message in idle_settings(study):
        warnings.warn(NotAsAsked(Caveat(Code.NO_EFFECT, "", message)), stacklevel=1)
    warn_of_idle_gains(config, asked, study)
    _warn(chain(_overridden(asked, study), _of_distributions(config)), asked, NotAsAsked)
    _warn(_of_the_work(config, study), asked, SocmcWarning)


def warn_of_idle_gains(config: Config, asked: Asked, study: Study) -> None:
    _warn(_of_gains(config, asked, study), asked, NotAsAsked)


def _warn(idle: Idle, asked: Asked, category: type[Warning]) -> None:
    for key, reason in idle:
        if key in asked:
            text = no_effect(key, reason)
            warnings.warn(
                NotAsAsked(Caveat(Code.NO_EFFECT, key, text)) if category is NotAsAsked else category(text),
                stacklevel=1,
            )


def _overridden(asked: Asked, study: Study) -> Idle:
    for name in sorted(study.constants.keys() & study.uncertainty.keys()):
        if name in asked.typed or "uncertainty" not in asked.typed:
            yield name, overridden(study, name)
    if study.recording and study.recording.logged_c is not None and "temperature_c" in asked.typed:
        yield "temperature_c", "a replay follows the log's temperature, and this only designs the gains"
    if getattr(study.profile, "keep_amperes", False):
        yield "profile.c_rate", "profile.keep_amperes takes the log's current as it is. The factor load_scale scales it"


def _of_distributions(config: Config) -> Idle:
    for name, node in config["uncertainty"].items():
        for key in _unused_keys(node):
            yield f"uncertainty.{name}.{key}", f"this is a {node['dist']} distribution. Check uncertainty.{name}.dist"


def _unused_keys(node: Config) -> list[str]:
    ends = ("low", "high")
    used = {
        "normal": ("mean", "std", *(ends if None in (node["mean"], node["std"]) else ())),
        "grid": ("points", *(() if isinstance(node["points"], list) else ends)),
        "fixed": ("value",),
        "fitted": (),
    }.get(str(node["dist"]), ends)
    return [key for key in (*ends, "mean", "std", "points", "value") if key not in used and node[key] is not None]


def _of_the_work(config: Config, study: Study) -> Idle:
    task, tune = config["task"], config["tune"]
    if task in ("sweep", "replay") and not drawn_at_random(study.uncertainty):
        yield "scenarios.sampler", "no factor is drawn at random"
    if task in ("sweep", "replay") and not study.is_random:
        yield "seed", "nothing is random"
    if task == "tune" and tune["objective"] == "pass_rate":
        yield "tune.metric", "tune.objective=pass_rate counts the scenarios that leave the band"
    if task == "tune" and tune["objective"] != "cvar":
        yield "tune.level", "it belongs to tune.objective=cvar"
    if task == "tune" and tune["steps"] == 0:
        yield from ((f"tune.{key}", "tune.steps is 0") for key in ("learning_rate", "starts"))
    if task == "tune" and len(study.foreign) == len(study.estimators):
        yield from ((f"tune.{key}", "only the swarm tunes C and Python") for key in ("steps", "learning_rate"))
    if task == "worst_case" and not any(isinstance(each, Normal) for each in study.uncertainty.values()):
        yield "worst_case.sigmas", "no factor has a normal distribution"


def _of_gains(config: Config, asked: Asked, study: Study) -> Idle:
    """A key is idle if the estimator computes just the same without it, as `poles` does beside a given `gain`."""
    model = study.estimator_model
    for label, node in config["estimators"].items():
        run_as = label if label in study.designed or not study.pack else study.pack.labels_for(label)[0]
        designed = study.designed[run_as]
        names = [field.name for field in dataclasses.fields(designed)]  # type: ignore[arg-type]
        for name in (name for name in names if f"estimators.{label}.{name}" in asked and node.get(name) is not None):
            key, given = f"estimators.{label}.{name}", getattr(build_estimator(label, node), name)
            if stored_form(given) != stored_form(getattr(study.estimators[run_as], name)):
                if key in asked.typed:  # In a file, it is the start that tuning began from.
                    yield key, "gains_file overrides it"
            elif (
                config["gains_file"] is None
                and label not in study.foreign
                and _same_without(designed, name, label, node, model)
            ):
                yield key, f"{label} computes the same without it, since another of its keys takes precedence"


def _same_without(designed: Estimator, name: str, label: str, node: Config, model: Model) -> bool:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            other = build_estimator(label, node | {name: None}).design(model)
    except InputError:
        return False
    is_default = stored_form(getattr(other, name)) == stored_form(getattr(designed, name))
    return not is_default and _program(other, model) == _program(designed, model)


def _program(estimator: Estimator, model: Model) -> tuple[str, list[Any]]:
    def first_step(guess: Any, sample: Sample) -> Any:
        state = as_floats(estimator.init(model, guess))
        return state, estimator.step(model, state, sample)

    with jax.enable_x64(True):
        traced = jax.make_jaxpr(first_step)(0.5, Sample(1.0, 3.7, True))
    return str(traced), [np.asarray(constant).tolist() for constant in traced.consts]
