"""Refusing keys that socmc does not know, wherever they came from."""

import copy
import dataclasses
import difflib
from collections.abc import Iterator
from functools import cache
from importlib import resources
from typing import cast

import yaml
from hydra.conf import HydraConf
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from socmc.array_types import Json
from socmc.cell import file as cell_file
from socmc.cli.config import groups
from socmc.cli.config.build import METHODS, Config, as_mapping
from socmc.cli.config.limits import check_interpolations
from socmc.cli.config.own_files import HEADER_ADVICE, leaves
from socmc.errors import InputError
from socmc.profiles import PROFILES, Measured
from socmc.verdict.requirements import checked_limits

_Path = tuple[Json, ...]
_LOADS = PROFILES | {"log": Measured}
_CHOSEN = ("cell", "profile")
"""Groups that config.yaml leaves to a file of the user's choice."""


@cache
def base_config() -> Config:
    base = yaml.safe_load((resources.files("socmc.conf") / "config.yaml").read_text(encoding="utf-8"))
    for key, generated in groups.generated_keys().items():
        base[key] = generated | base.get(key, {})
    return {key: node for key, node in base.items() if key not in ("defaults", "hydra")} | {key: {} for key in _CHOSEN}


def checked_config(composed: DictConfig, hydra_config: HydraConf, own_text: str) -> Config:
    """The resolved config, less the user's own variables: unknown keys that an interpolation uses.

    That may also be in `hydra_config`, or in `own_text`, which has the user's files: a typed value may have
    replaced it since.
    """
    raw = cast(Config, OmegaConf.to_container(composed))
    check_interpolations(raw)
    config = cast(Config, OmegaConf.to_container(composed, resolve=True))
    schema = _schema(config)
    paths = list(_unknown(config, schema, ()))
    known = _without(config, paths)
    elsewhere = own_text + OmegaConf.to_yaml(hydra_config) if paths else ""
    unknown = [path for path in paths if not _is_named(path, elsewhere) and not _is_used(raw, path, paths, known)]
    if any(path[0] == "experiment" for path in unknown):
        file = f"experiment/{hydra_config.runtime.choices.get('experiment')}.yaml"
        raise InputError(f"{file} lacks the header that applies it, and would be ignored. {HEADER_ADVICE}")
    if unknown:
        raise InputError(_refusal(unknown, schema))
    for path in paths:
        _remove_emptied(known, path, schema)
    _check_whole(known)
    return known


def _fields(cls: type, *others: str) -> dict[str, None]:
    return dict.fromkeys([*others, *(field.name for field in dataclasses.fields(cls))])


def _schema(config: Config) -> Config:
    """The known keys. None stands for a value, or for a group that whoever reads it will check."""
    schema: Config = {
        key: dict.fromkeys(node) if isinstance(node, dict) and node else None for key, node in base_config().items()
    }
    schema["cell"] = dict.fromkeys(("format_version", *cell_file.KEYS))
    profile = config.get("profile")
    if isinstance(profile, dict) and (kind := _LOADS.get(str(profile.get("name")))):
        schema["profile"] = {key: None for key in _fields(kind, "name") if key != "source"}
    if isinstance(config.get("uncertainty"), dict):
        schema["uncertainty"] = dict.fromkeys(config["uncertainty"], dict.fromkeys(groups.factor_node("soh")))
    if isinstance(config.get("estimators"), dict):
        schema["estimators"] = {label: _estimator_keys(node) for label, node in config["estimators"].items()}
    return schema


def _estimator_keys(node: Json) -> dict[str, None] | None:
    built_in = isinstance(node, dict) and node.get("_target_") is None and METHODS.get(str(node.get("method")))
    return _fields(built_in, "method", "paper", "_target_") if built_in else None


def _unknown(node: Json, schema: Config | None, path: _Path) -> Iterator[_Path]:
    """The path of each value that lies under an unknown key."""
    if schema is None or not isinstance(node, dict):
        return
    for key, value in node.items():
        if key in schema:
            yield from _unknown(value, schema[key], (*path, key))
        elif isinstance(value, dict) and value:
            yield from _unknown(value, {}, (*path, key))
        else:
            yield (*path, key)


def _without(config: Config, paths: list[_Path]) -> Config:
    config = copy.deepcopy(config)
    for *parents, last in paths:
        node: Json = config
        for key in parents:
            node = node.get(key) if isinstance(node, dict) else None
        if isinstance(node, dict):
            node.pop(last, None)
    return config


def _remove_emptied(config: Config, path: _Path, schema: Config) -> None:
    """Remove the user's group of variables that this path lay in."""
    if path[0] not in schema:
        config.pop(path[0], None)
    elif path[0] in config:
        _remove_emptied(config[path[0]], path[1:], schema[path[0]])


def _is_named(path: _Path, text: str) -> bool:
    return f"${{{_dotted(path)}}}" in text or f"${{.{path[-1]}}}" in text


def _is_used(raw: Config, path: _Path, unknown: list[_Path], known: Config) -> bool:
    """Whether the known keys resolve otherwise without this one."""
    if "${" not in str(raw):
        return False
    remaining = _without(raw, [path])
    trial = OmegaConf.create(remaining)

    def differs(key: str) -> bool:
        if OmegaConf.is_config(value := OmegaConf.select(trial, key)):
            value = OmegaConf.to_container(value, resolve=True)
        return value != OmegaConf.select(OmegaConf.create(known), key)

    interpolating = [key for key, value in leaves(_without(remaining, unknown)) if "${" in str(value)]
    try:
        return any(map(differs, interpolating))
    except OmegaConfBaseException:
        return True


def _dotted(path: _Path) -> str:
    return ".".join(map(str, path))


def _refusal(unknown: list[_Path], schema: Config) -> str:
    if dotted := [str(path[-1]) for path in unknown if "." in str(path[-1])]:
        group, _, key = dotted[0].partition(".")
        return f"{dotted[0]}: a file does not take dotted keys. Nest them, as in {group}: {{{key}: ...}}."
    if stated := {_dotted(path[1:]): 0 for path in unknown if path[0] == "require"}:
        checked_limits(stated)  # It has better advice than a nearest key.
    keys = [key for key, _ in leaves(schema)]
    lines = [f"{_dotted(path)}: unknown key.{_hint(path, keys)}" for path in unknown]
    return "\n".join([*lines, "Add --cfg job to list the keys."])


def _hint(path: _Path, known: list[str]) -> str:
    if whose := of_other_load(_dotted(path)):
        return f"{whose} If a preset sets it, drop it with '~profile.{path[1]}'."
    return nearest_key(_dotted(path), known)


def of_other_load(key: str) -> str:
    """A hint, if the key is one of another load's."""
    group, name, *_ = (*key.split("."), "")
    loads = [load for load, kind in _LOADS.items() if group == "profile" and name in _fields(kind) and name != "source"]
    if len(loads) > 1:
        return " Other loads have it, but not this one."
    return f" It is for profile={loads[0]}." if loads else ""


def nearest_key(key: str, known: list[str]) -> str:
    """A hint. A key that is right but in the wrong group counts as nearest."""
    others = [each for each in known if not f"{key}.".startswith(f"{each}.")]  # Not its own group either.
    moved = [each for each in others if each.split(".")[-1] == key.split(".")[-1]]
    nearest = (
        difflib.get_close_matches(key, others, n=1, cutoff=0.8) or moved or difflib.get_close_matches(key, others, n=1)
    )
    return f" Did you mean '{nearest[0]}'?" if nearest else ""


def _check_whole(config: Config) -> None:
    for key, node in base_config().items():
        if key not in config:
            raise InputError(f"{key} is missing from the config. Leave it in, and put yours in +experiment=NAME.")
        if isinstance(node, dict):
            hint = f" To choose one in a file, add `- override /{key}: NAME` to its defaults." if key in _CHOSEN else ""
            try:
                given = as_mapping(key, config[key])
            except InputError as error:
                raise InputError(f"{error}{hint}") from None
            config[key] = node | given
