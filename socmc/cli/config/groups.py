"""The config groups that are generated from the code, so that each key and default is written once."""

import dataclasses

from hydra.core.config_store import ConfigStore

from socmc.array_types import JsonObject
from socmc.cell.pack import Pack
from socmc.engine.devices import Engine
from socmc.estimators import ESTIMATORS, Guard
from socmc.identify.settings import Identification
from socmc.logs import LogSource
from socmc.qualify.envelope import Envelope
from socmc.report.paper_style import PaperStyle
from socmc.results import Shard
from socmc.scenarios import Shapes
from socmc.scenarios.factors import FACTORS
from socmc.tune.settings import Tuning
from socmc.validate.settings import OWN_KEYS, Validation
from socmc.verdict.requirements import REQUIRABLE

SETTINGS = {
    "shapes": Shapes,
    "guard": Guard,
    "pack": Pack,
    "envelope": Envelope,
    "log": LogSource,
    "identify": Identification,
    "tune": Tuning,
    "engine": Engine,
    "shard": Shard,
}
"""The groups of keys that are a dataclass's fields."""


def _defaults(cls: type) -> JsonObject:
    return {field.name: field.default for field in dataclasses.fields(cls)}


def estimator_node(name: str) -> JsonObject:
    """Null leaves a gain to the estimator's default, or to the paper's setting."""
    return {"method": name, "paper": None, **dict.fromkeys(_defaults(ESTIMATORS[name]))}


def factor_node(name: str) -> JsonObject:
    low, high = FACTORS[name].default
    unset = dict.fromkeys(("mean", "std", "points", "value"))
    return {"factor": name, "dist": "uniform", "low": low, "high": high, **unset}


def generated_keys() -> dict[str, JsonObject]:
    groups = {key: _defaults(cls) for key, cls in SETTINGS.items()}
    groups["validate"] = {key: getattr(Validation, key) for key in OWN_KEYS}
    groups["report"] = {"export": None, **_defaults(PaperStyle)}
    return groups | {"require": dict.fromkeys(REQUIRABLE)}


def register() -> None:
    store = ConfigStore.instance()
    store.store("dataclass_keys", generated_keys())
    for name in ESTIMATORS:
        store.store(name, {name: estimator_node(name)}, group="estimators")
    for name in FACTORS:
        store.store(name, {name: factor_node(name)}, "uncertainty")
