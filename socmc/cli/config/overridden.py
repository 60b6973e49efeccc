"""Keys that the user set, and that another of their keys overrides.

These are the ones that a `Study` cannot see, since it does not know which keys were set. verdict/caveats/no_effect.py
has the rest.
"""

import dataclasses
import json
from collections.abc import Iterator

from socmc.array_types import Json
from socmc.cell.model import Model
from socmc.cli.config.build import Config, build_estimator
from socmc.cli.config.own_files import GivenKeys
from socmc.errors import InputError
from socmc.estimators.base import Estimator
from socmc.estimators.unused_settings import is_unused
from socmc.study import Study
from socmc.study.stored_form import stored_form
from socmc.support.caveat import Caveat, no_effect
from socmc.verdict.caveats.no_effect import overridden_by_factor

_DISTRIBUTION_KEYS = ("low", "high", "mean", "std", "points", "value")


def overridden_study_keys(config: Config, given: GivenKeys, study: Study) -> list[Caveat]:
    found = (*_plain_keys(given, study), *_distribution_keys(config))
    return [caveat for caveat in found if caveat.key in given]


def _plain_keys(given: GivenKeys, study: Study) -> Iterator[Caveat]:
    situation = study.plan.situation
    for name in sorted(situation.sampling.constants.keys() & study.uncertainty.keys()):
        if name in given.typed or "uncertainty" not in given.typed:
            yield overridden_by_factor(study, name)
    recording = situation.plant.recording
    if recording and recording.logged_c is not None and "temperature_c" in given.typed:
        yield no_effect(
            "temperature_c", "a replay follows the log's temperature, and this key is used only to design the gains"
        )
    if getattr(study.profile, "keep_amperes", False):
        reason = "profile.keep_amperes takes the log's current as it is. The factor load_scale scales it"
        yield no_effect("profile.c_rate", reason)


def _distribution_keys(config: Config) -> Iterator[Caveat]:
    for name, node in config["uncertainty"].items():
        for key in _DISTRIBUTION_KEYS:
            if node[key] is not None and key not in _keys_read(node):
                reason = f"this is a {node['dist']} distribution. Check uncertainty.{name}.dist"
                yield no_effect(f"uncertainty.{name}.{key}", reason)


def _keys_read(node: Config) -> tuple[str, ...]:
    ends = ("low", "high")
    by_distribution = {
        "normal": ("mean", "std", *(ends if None in (node["mean"], node["std"]) else ())),
        "grid": ("points", *(() if isinstance(node["points"], list) else ends)),
        "fixed": ("value",),
        "fitted": (),
    }
    return by_distribution.get(str(node["dist"]), ends)


def overridden_gains(config: Config, given: GivenKeys, study: Study) -> Iterator[Caveat]:
    """A gain is overridden by `gains_file`, or by another of its estimator's keys, as `poles` is by `gain`."""
    for label, node in config["estimators"].items():
        in_study = _in_study(study, label)
        is_checked = config["gains_file"] is None and label not in study.plan.builds
        for field in dataclasses.fields(in_study):
            name, key = field.name, f"estimators.{label}.{field.name}"
            if not given.under(key) or node.get(name) is None:
                continue
            if stored_form(getattr(build_estimator(label, node), name)) != stored_form(getattr(in_study, name)):
                if set(given.under(key)) & set(given.typed):  # In a file, it is the start that tuning began from.
                    yield no_effect(key, "gains_file overrides it")
            elif is_checked and _is_unused(label, node, name, study.plan.design_model):
                reason = f"{label} computes the same without it, since another of its keys takes precedence"
                yield no_effect(key, reason)


def gains_in_place_of_typed(config: Config, given: GivenKeys, study: Study) -> Config:
    """For each typed key of an estimator that `gains_file` overrides, the value that is used."""
    used = {}
    for key in given.typed if config["gains_file"] is not None else ():
        group, _, inner = key.partition(".")
        label, *path = inner.split(".")
        if group == "estimators" and path and label in config["estimators"]:
            typed = _at(stored_form(build_estimator(label, config["estimators"][label])), path)
            if typed != (value := _at(stored_form(_in_study(study, label)), path)):
                used[key] = value if isinstance(value, int | float | str) else json.dumps(value)
    return used


def _at(node: Json, path: list[str]) -> Json:
    for name in path:
        node = node.get(name) if isinstance(node, dict) else node
    return node


def _in_study(study: Study, label: str) -> Estimator:
    """On a pack, the label may have the name of a method after it."""
    return study.estimators[label if label in study.estimators or not study.pack else study.pack.labels_for(label)[0]]


def _is_unused(label: str, node: Config, name: str, model: Model) -> bool:
    try:
        without = build_estimator(label, node | {name: None})
    except InputError:  # The estimator cannot do without that key.
        return False
    return is_unused(build_estimator(label, node), name, model, without)
