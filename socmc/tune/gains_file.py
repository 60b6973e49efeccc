"""Writing `gains.yaml`, and giving its gains to a study."""

import dataclasses
import itertools
import warnings
from collections.abc import Container, Iterable, Mapping
from os import PathLike
from pathlib import Path

import numpy as np

from socmc.array_types import Json, JsonObject
from socmc.cell.model import Model
from socmc.cell.pack import METHODS
from socmc.errors import (
    InputError,
    SocmcWarning,
    check_flag,
    check_fraction,
    check_name,
    check_number,
    check_type,
    wrong_type,
)
from socmc.estimators import method_of
from socmc.estimators.base import Estimator
from socmc.estimators.parts.gain_source import GainSource, TunedFor, with_gain_source
from socmc.estimators.parts.model_fingerprint import fingerprint
from socmc.foreign.base import Foreign
from socmc.logs.span import LogSpan
from socmc.qualify.envelope import Envelope, OperatingLimits
from socmc.study import Study
from socmc.study.stored_form import stored_form
from socmc.support.yaml_files import check_version, read_yaml, to_yaml
from socmc.tune.tunings import own_tunings

FORMAT_VERSION = 1


def _tuned_for(design_model: Model) -> JsonObject:
    cell = design_model.cell
    return {"cell": cell.name, "fingerprint": fingerprint(cell), "dt_s": design_model.dt_s}


def _stored_fields(estimator: Estimator) -> list[str]:
    """A file of gains must not be able to choose the code that runs."""
    return ["parameters"] if isinstance(estimator, Foreign) else [field.name for field in dataclasses.fields(estimator)]


def gains_to_yaml(
    estimators: Mapping[str, Estimator], model: Model, source: GainSource, improved: Container[str]
) -> str:
    def node(estimator: Estimator) -> JsonObject:
        values = {name: stored_form(getattr(estimator, name)) for name in _stored_fields(estimator)}
        return {"method": method_of(estimator), **{key: value for key, value in values.items() if value is not None}}

    nodes = {label: node(estimator) for label, estimator in estimators.items()}
    tuned_for = _tuned_for(model) | {"unchanged": [label for label in nodes if label not in improved]}
    tuned_for |= {"only_guess": source.only_guess, "logs": [log._asdict() for log in source.logs]}
    tuned_for |= {"envelope": source.checked_in, "check_elsewhere": False if source.checked_in is None else None}
    tuned_for = {key: value for key, value in tuned_for.items() if value not in (None, [], {})}
    return to_yaml({"format_version": FORMAT_VERSION, "tuned_for": tuned_for, "estimators": nodes})


def with_gains(study: Study, path: str | Path) -> Study:
    """Give a study's estimators the gains in a `gains.yaml`. This does what the key `gains_file` does.

    Args:
        study: The study. Only the estimators whose labels are in the file get new gains.
        path: The path of a `gains.yaml`, or of a folder of tunings. From a folder, each estimator takes the gains that
            were tuned for this study.

    Returns:
        A copy of the study with those gains.
    """
    check_type("study", study, Study)
    if not isinstance(path, str | PathLike):
        raise wrong_type("path", path, "that of a gains.yaml (for a result, use replace(study, estimators=...))")
    for file in gains_files(study, path):
        study = _with_file(study, file)
    return study


def gains_files(study: Study, path: str | Path) -> list[str | Path]:
    """The files that `with_gains` reads."""
    if not Path(path).expanduser().is_dir():
        return [path]
    try:
        return list(own_tunings(study, Path(path), lambda names: _names_by_label(study, names)))
    except InputError as error:
        raise InputError(f"gains_file: {error}") from None


def _with_file(study: Study, path: str | Path) -> Study:
    try:
        return _apply(study, read_yaml(path), path)
    except InputError as error:
        where = "" if str(error).startswith(str(path)) else f"{path}: "
        raise InputError(f"gains_file: {where}{error}") from None


def tuned_cell_name(path: str | Path) -> str | None:
    """None if the file does not say. Its faults are left for `with_gains` to name."""
    try:
        return read_yaml(path)["tuned_for"]["cell"]
    except (InputError, KeyError, TypeError):
        return None


def _apply(study: Study, document: Json, path: str | Path) -> Study:
    check_version(document, FORMAT_VERSION)
    nodes = document.get("estimators") if isinstance(document, Mapping) else None
    if not isinstance(nodes, Mapping) or not all(isinstance(node, Mapping) for node in nodes.values()):
        raise InputError("it needs a mapping `estimators` from labels to gains, as task=tune writes.")
    for key in document:
        check_name("a key of the file", key, ("format_version", "tuned_for", "estimators"))
    names = _names_by_label(study, list(nodes))
    if not names:
        raise InputError(f"it has gains for {', '.join(map(str, nodes))}; {_how_to_select(nodes)}.")
    there = document.get("tuned_for") or {}
    if not isinstance(there, Mapping):
        raise InputError("tuned_for must be a mapping; remove it if you are unsure.")
    tuned_for = TunedFor(str(path), there.get("cell"), there.get("fingerprint"), there.get("dt_s"))
    for caveat in tuned_for.caveats(study.plan.design_model):
        warnings.warn(caveat.text, SocmcWarning, stacklevel=3)
    estimators = dict(study.estimators)
    for label, name in names.items():
        source = _gain_source(there, name, path)._replace(tuned_for=tuned_for)
        estimators[label] = with_gain_source(_updated(label, estimators[label], nodes[name]), source)
    return dataclasses.replace(study, estimators=estimators)


def _names_by_label(study: Study, names: list[Json]) -> JsonObject:
    """Which entry of the file each of the study's estimators takes, if any.

    An estimator's gains serve each method of a pack, unless the file has that method's own.
    """
    found = {name: name for name in names}
    if pack := study.pack:
        suffix = f"_{pack.method}"
        for_all = {label: name for name in names for label in pack.labels_for(str(name))}
        of_method = {str(name).removesuffix(suffix): name for name in names if str(name).endswith(suffix)}
        found = for_all | found | of_method
    return {label: found[label] for label in study.estimators if label in found}


def _how_to_select(names: Iterable[Json]) -> str:
    for name, method in itertools.product(map(str, names), METHODS):
        if name.endswith(f"_{method}"):
            label = name.removesuffix(f"_{method}")
            return f"select one as in 'estimators=[{label}]' pack.method={method}, with a pack.series above 1"
    return "select one of them with 'estimators=[...]'"


def _gain_source(tuned_for: Mapping[str, Json], label: str, path: str | Path) -> GainSource:
    unchanged, logs = (check_type(f"tuned_for.{key}", tuned_for.get(key, []), list) for key in ("unchanged", "logs"))
    if label in unchanged:
        return GainSource(f"as before tuning ({path})")
    guess = tuned_for.get("only_guess")
    guess = None if guess is None else check_fraction("tuned_for.only_guess", guess)
    text = f"tuned ({path})" if tuned_for else f"set ({path})"
    return GainSource(text, guess, tuple(map(_log_span, logs)), checked_in=_checked_in(tuned_for))


def _checked_in(tuned_for: Mapping[str, Json]) -> JsonObject | None:
    if not check_flag("tuned_for.check_elsewhere", tuned_for.get("check_elsewhere", True)):
        return None
    given = check_type("tuned_for.envelope", tuned_for.get("envelope", {}), dict)
    Envelope(**{check_name("tuned_for.envelope", key, OperatingLimits._fields): each for key, each in given.items()})
    return {key: value for key, value in given.items() if value is not None}


def _log_span(node: Json) -> LogSpan:
    if not isinstance(node, Mapping) or node.keys() != set(LogSpan._fields):
        raise InputError(f"each of tuned_for.logs needs {', '.join(LogSpan._fields)}; remove it if you are unsure.")
    return LogSpan(
        str(node["digest"]), *(check_number(f"tuned_for.logs.{key}", node[key]) for key in LogSpan._fields[1:])
    )


def _updated(label: str, estimator: Estimator, node: Mapping[str, Json]) -> Estimator:
    given = dict(node)
    if (method := given.pop("method", method_of(estimator))) != method_of(estimator):
        raise InputError(f"'{label}' is a {method} there and a {method_of(estimator)} here; relabel one.")
    names = _stored_fields(estimator)
    changes = {
        key: _like(getattr(estimator, check_name(f"estimators.{label}", key, names)), v) for key, v in given.items()
    }
    return dataclasses.replace(estimator, **changes)


def _like(old: object, value: Json) -> Json:
    """YAML's lists and floats, as the kind of value that they replace."""
    if isinstance(old, Mapping) and isinstance(value, Mapping):
        return {**old, **value}
    if isinstance(value, list):
        return np.array(value) if hasattr(old, "shape") else tuple(_like(None, item) for item in value)
    return int(value) if type(old) is int and isinstance(value, float) and value.is_integer() else value
