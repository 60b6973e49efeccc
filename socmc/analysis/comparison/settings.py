"""The settings in which runs differ, each under the config key that sets it."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import pandas as pd

from socmc.array_types import Json, JsonObject
from socmc.results.json_text import differences
from socmc.results.memory import Run
from socmc.support.text_files import printable

_LONGEST_LIST = 6
"""A longer list is a table, and nobody would compare its numbers by eye."""
_IDENTIFYING_KEYS = ("name", "kind")
"""Two cells with different names, or two loads of different kinds, differ in everything. They get one row each."""
_HASH_DIGITS = 12


class _DifferingSetting(NamedTuple):
    path: tuple[str, ...]
    """The parts of its dotted key."""
    texts: list[str]
    """Its value in each run."""


def differing_settings(runs: Mapping[str, Run]) -> pd.DataFrame:
    """A row for each `run` and each `key` at which any two runs differ, with the `value` as text."""
    rows = []
    for setting in _differing([_settings(run) for run in runs.values()], path=()):
        rows += [(name, printable(".".join(setting.path)), printable(text)) for name, text in zip(runs, setting.texts)]
    return pd.DataFrame(rows, columns=["run", "key", "value"])


def _settings(run: Run) -> JsonObject:
    """Everything that decides the run's results. The estimators are given by the gains that they really had."""
    info = run.info()
    settings = dict(info["identity"])
    settings |= settings.pop("study", {})
    if isinstance(settings.get("scenarios"), int):
        settings["scenarios"] = {"n": settings["scenarios"]}
    if "gains" in info:  # They go last, since designed gains mostly differ only because another setting does.
        settings.pop("estimators", None)
        settings["estimators"] = info["gains"]
    # A file with the same name may hold other data. If the names differ, a key such as `log.path` already shows it.
    hashes = settings.get("files", {})
    settings["files"] = {path: f"sha256 {digest[:_HASH_DIGITS]}" for path, digest in hashes.items()}
    if "versions" in info:
        settings["socmc version"] = info["versions"].get("socmc")
    return settings


def _differing(values: list[Json], path: tuple[str, ...]) -> Iterator[_DifferingSetting]:
    """The settings that differ at `path` or below it. `values` has each run's value at `path`."""
    if all(_are_equal(values[0], other) for other in values[1:]):
        return
    if all(_is_list_of_objects(value) for value in values):
        values = [{str(index): entry for index, entry in enumerate(value)} for value in values]
    if not _are_objects_of_one_kind(values):
        yield _DifferingSetting(path, _distinct_texts(values))
        return
    keys = dict.fromkeys(key for value in values for key in value)
    for key in keys:
        yield from _differing([value.get(key) for value in values], (*path, key))


def _are_equal(first: Json, second: Json) -> bool:
    return next(differences(first, second), None) is None


def _is_list_of_objects(value: Json) -> bool:
    return isinstance(value, list) and len(value) > 0 and isinstance(value[0], dict)


def _are_objects_of_one_kind(values: list[Json]) -> bool:
    if not all(isinstance(value, dict) for value in values):
        return False
    return all(value.get(key) == values[0].get(key) for value in values for key in _IDENTIFYING_KEYS)


def _distinct_texts(values: list[Json]) -> list[str]:
    """Each value as text. If different values have the same text, all are numbered to show which runs agree."""
    texts = [_as_text(value) for value in values]
    distinct = [value for index, value in enumerate(values) if value not in values[:index]]
    if len(set(texts)) == len(distinct):
        return texts
    return [f"{text} (version {distinct.index(value) + 1})" for text, value in zip(texts, values)]


def _as_text(value: Json) -> str:
    """A short text for a value. It leaves out the contents of a large one."""
    if isinstance(value, dict):
        return _object_as_text(value)
    if isinstance(value, list):
        return f"[{', '.join(map(_as_text, value))}]" if len(value) <= _LONGEST_LIST else f"{len(value)} entries"
    if isinstance(value, float):
        return f"{value:.6g}"
    return "not set" if value is None else str(value)


def _object_as_text(value: JsonObject) -> str:
    if name := value.get("name") or value.get("path"):
        return str(name)
    words = [value.get("kind", "")]
    fields = [f"{key}={_as_text(item)}" for key, item in value.items() if key != "kind" and item is not None]
    if len(fields) <= _LONGEST_LIST:
        words += fields
    return " ".join(words).strip()
