"""The settings at which runs differ, under the keys that set them."""

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from socmc.results.json_text import differences
from socmc.results.memory import Run

_LONGEST_LIST = 6
"""A longer one is a table, whose numbers nobody would compare by eye."""
_WHOLE_IF_DIFFERENT = ("name", "kind")
"""Two cells of different names, or loads of different kinds, differ in everything else too."""


def differing_settings(runs: Mapping[str, Run]) -> pd.DataFrame:
    records = {name: _settings(run) for name, run in runs.items()}
    paths = _differing(list(records.values()), ())
    rows = [(name, ".".join(path), text) for path, texts in paths for name, text in zip(records, texts)]
    return pd.DataFrame(rows, columns=["run", "key", "value"])


def _settings(run: Run) -> dict[str, Any]:
    """What decides the results. Designed gains stand in for the keys that were left to their defaults."""
    info = run.info()
    settings = dict(info["identity"])
    settings |= settings.pop("study", {})
    if isinstance(settings.get("scenarios"), int):
        settings["scenarios"] = {"n": settings["scenarios"]}
    if "gains" in info:  # Last, since designed gains mostly differ in the wake of another setting.
        settings.pop("estimators", None)
        settings["estimators"] = info["gains"]
    # Under the same name a file may hold other data; under two names, `log.path` already differs.
    settings["files"] = {path: f"sha256 {digest[:12]}" for path, digest in settings.get("files", {}).items()}
    return settings | {"socmc version": info.get("versions", {}).get("socmc")} if "versions" in info else settings


def _differing(values: list[Any], path: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], list[str]]]:
    if not any(next(differences(values[0], other), None) for other in values[1:]):
        return
    if all(isinstance(value, list) and value and isinstance(value[0], dict) for value in values):
        values = [{str(place): entry for place, entry in enumerate(value)} for value in values]
    alike = all(isinstance(value, dict) for value in values) and all(
        value.get(key) == values[0].get(key) for value in values for key in _WHOLE_IF_DIFFERENT
    )
    if not alike:
        yield path, _told_apart(values)
        return
    for key in dict.fromkeys(key for value in values for key in value):
        yield from _differing([value.get(key) for value in values], (*path, key))


def _told_apart(values: list[Any]) -> list[str]:
    """Values whose short texts are the same are numbered, so that the row still shows which runs agree."""
    texts = list(map(_text, values))
    distinct = [value for place, value in enumerate(values) if value not in values[:place]]
    if len(set(texts)) == len(distinct):
        return texts
    return [f"{text} (version {distinct.index(value) + 1})" for text, value in zip(texts, values)]


def _text(value: Any) -> str:
    if isinstance(value, dict):
        if named := value.get("name") or value.get("path"):
            return str(named)
        keys = [f"{key}={_text(item)}" for key, item in value.items() if key != "kind" and item is not None]
        return " ".join([value.get("kind", ""), *(keys if len(keys) <= _LONGEST_LIST else [])]).strip()
    if isinstance(value, list):
        return f"[{', '.join(map(_text, value))}]" if len(value) <= _LONGEST_LIST else f"{len(value)} entries"
    return "not set" if value is None else f"{value:.6g}" if isinstance(value, float) else str(value)
