"""From the composed config, as plain dictionaries, to typed objects."""

import dataclasses
import re
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from socmc.array_types import Json, JsonObject
from socmc.cell.file import builtin_cell, builtin_cell_names, cell_from_mapping, load_cell
from socmc.cell.pack import Pack
from socmc.cell.spec import Cell
from socmc.cli.config.target import estimator_class
from socmc.errors import InputError, check_count, check_name, check_number
from socmc.estimators import ESTIMATORS, Guard, Logged
from socmc.estimators.base import Estimator
from socmc.foreign import FOREIGN
from socmc.identify.settings import DynamicLog
from socmc.logs import LogSource
from socmc.profiles import Duty, Profile, profile_from_mapping
from socmc.profiles.measured import Measured
from socmc.scenarios import Fixed, Grid, LogUniform, Mismatch, Normal, Shapes, Uniform, fitted
from socmc.scenarios.distributions import Distribution
from socmc.scenarios.factors import FACTORS
from socmc.scenarios.faults import KEYS, KINDS, Fault
from socmc.study import Study
from socmc.support.shell import setting
from socmc.support.yaml_files import read_yaml

Config = JsonObject
METHODS: dict[str, type[Estimator]] = {**ESTIMATORS, **FOREIGN, "logged": Logged}

_PLAIN_KEYS = ("score",
    "seed", "precision", "dt_s", "sample_period_s", "initial_guess", "temperature_c",
    "model_temperature_c", "band", "deadline_s",
)  # fmt: skip
_DISTRIBUTIONS = ("uniform", "loguniform", "normal", "grid", "fixed", "fitted")
_GRID_POINTS = 5


def as_mapping(key: str, node: Json) -> Config:
    if not isinstance(node, dict):
        raise InputError(f"{key} must be a group of keys, not {node!r}. Set them as {key}.KEY=VALUE.")
    return node


def entry_keys(entry: Json) -> Config:
    """An entry of a list of logs: a path, the paths of its parts, or a mapping with `log.` keys of its own."""
    return (
        dict(entry) if isinstance(entry, dict) else {"path": entry if isinstance(entry, list | tuple) else str(entry)}
    )


def fields_of(cls: type, key: str, node: Json) -> Config:
    """A config node as the arguments of a dataclass."""
    names = [field.name for field in dataclasses.fields(cls)]
    return {check_name(key, name, names): _tuples(value) for name, value in as_mapping(key, node).items()}


def _tuples(value: Json) -> Json:
    return tuple(map(_tuples, value)) if isinstance(value, list) else value


class SituationKeys(NamedTuple):
    """What can differ between the studies that one config describes."""

    log: LogSource | None
    """The log to replay; None for a simulation."""
    initial_soc: float | str | None
    left_out: Collection[str] = ()
    """The factors that are selected only for the other situations."""


def build_study(config: Config, situation: SituationKeys) -> Study:
    cell = build_cell(config)
    factors = {name: node for name, node in config["uncertainty"].items() if name not in situation.left_out}
    return Study(
        cell=cell,
        profile=None if situation.log else _profile(config),
        log=situation.log,
        initial_soc=situation.initial_soc,
        reference=config["reference"] if situation.log else Study.reference,
        estimators={label: build_estimator(label, node) for label, node in config["estimators"].items()},
        uncertainty={name: _distribution(name, node, cell) for name, node in factors.items()},
        scenarios=config["scenarios"]["n"],
        sampler=config["scenarios"]["sampler"],
        model=_mismatch(config["model"]),
        shapes=Shapes(**fields_of(Shapes, "shapes", config["shapes"])),
        guard=Guard(**fields_of(Guard, "guard", config["guard"])),
        pack=Pack(**fields_of(Pack, "pack", config["pack"])),
        fault=build_fault(config),
        **{key: config[key] for key in _PLAIN_KEYS},
    )


def build_fault(config: Config) -> Fault | None:
    given = [key for key in KEYS if config[key] is not None]
    if config["fault"] is None and given:
        raise InputError(f"{given[0]} describes a fault, but none is set. Add fault=KIND, of: {', '.join(KINDS)}.")
    return None if config["fault"] is None else Fault(config["fault"], **{KEYS[key]: config[key] for key in given})


def log_source(config: Config) -> LogSource:
    return LogSource(**fields_of(LogSource, "log", config["log"]))


def dynamic_log(key: str, entry: Json, config: Config) -> DynamicLog:
    """The `log.*` keys and `initial_soc` are the defaults of every dynamic log."""
    keys = config["log"] | entry_keys(entry)
    start = keys.pop("initial_soc", config["initial_soc"])
    temperature = keys.pop("temperature_c", None)
    return DynamicLog(LogSource(**fields_of(LogSource, key, keys)), start, temperature)


def _profile(config: Config) -> Profile | Duty:
    node = as_mapping("profile", config["profile"])
    if node.get("name") == "log":
        keys = fields_of(Measured, "profile", {key: value for key, value in node.items() if key != "name"})
        return Measured(**keys | {"source": log_source(config)})
    return profile_from_mapping(node)


def _cell_file(key: str, path: Json) -> Cell:
    try:
        return load_cell(str(path))
    except InputError as error:
        raise InputError(f"{key}: {error}") from None


def build_cell(config: Config) -> Cell:
    if config["cell_file"] is not None:
        cell = _cell_file("cell_file", config["cell_file"])
        if not config.get("cell_file_changes"):
            return cell
        document = read_yaml(str(config["cell_file"])) | config["cell_file_changes"]
        document["name"] = document.get("name") or cell.name
    else:
        document = config["cell"]
    try:
        return cell_from_mapping(document)
    except InputError as error:
        raise InputError(f"cell.{error}") from None


def _mismatch(node: Config) -> Mismatch:
    node, cell = dict(node), None
    if (path := node.pop("cell_file")) is not None:
        cell = _cell_file("model.cell_file", path)
    elif node["cell"] is not None:
        if re.search(r"[/.]", str(node["cell"])):
            word = setting("model.cell_file", str(node["cell"]))
            raise InputError(f"model.cell takes a built-in name. For a file, write {word}.")
        cell = builtin_cell(check_name("model.cell", node["cell"], builtin_cell_names()))
    return Mismatch(**fields_of(Mismatch, "model", node) | {"cell": cell})


def build_estimator(label: str, node: Config) -> Estimator:
    given = {key: value for key, value in node.items() if value is not None}
    if "_target_" in given:
        cls = estimator_class(f"estimators.{label}._target_", given.pop("_target_"))
    else:
        cls = METHODS[check_name(f"estimators.{label}.method", given.pop("method", None), METHODS)]
    paper = given.pop("paper", None)
    settings = fields_of(cls, f"estimators.{label}", given)
    try:
        return cls(**settings) if paper is None else cls.from_paper(paper, **settings)
    except InputError as error:
        raise InputError(f"estimators.{label}.{error}") from None
    except TypeError as error:  # A user's class has a gain with no default.
        raise InputError(f"estimators.{label}: {error}") from None


def _distribution(name: str, node: Config, cell: Cell) -> Distribution:
    key = f"uncertainty.{name}"
    dist = check_name(f"{key}.dist", node["dist"], _DISTRIBUTIONS)
    low, high = (check_number(f"{key}.{end}", node[end]) for end in ("low", "high"))

    def setting(name: str, default: float) -> Json:
        return default if node[name] is None else node[name]

    if dist == "normal":
        return Normal(setting("mean", (low + high) / 2), setting("std", (high - low) / 4))
    if dist == "fitted":
        return fitted(cell, name)
    if dist == "fixed":
        return Fixed(node["value"])
    if dist != "grid":
        return Uniform(low, high) if dist == "uniform" else LogUniform(low, high)
    if isinstance(node["points"], list):
        return Grid(tuple(node["points"]))
    Uniform(low, high).check(FACTORS[name])
    count = check_count(f"{key}.points", setting("points", _GRID_POINTS), at_most=1e6)
    return Grid(tuple(float(f"{point:.14g}") for point in np.linspace(low, high, count).round(14)))
