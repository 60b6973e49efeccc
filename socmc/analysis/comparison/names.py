"""Names for the jobs of a multirun, which say what differs between them."""

from collections import Counter
from collections.abc import Mapping
from pathlib import PureWindowsPath

from socmc.array_types import Json
from socmc.results.memory import Run
from socmc.support.text_files import printable

_ABBREVIATIONS = ("dst", "nedc", "hppc")
_PATTERNS = {
    "temperature_c": "{} °C",
    "model_temperature_c": "model at {} °C",
    "seed": "seed {}",
    "initial_soc": "SOC {}",
    "initial_guess": "guess {}",
    "profile.c_rate": "{} C",
    "cell": "{}",
    "fault": "{}",
    "experiment": "{}",
    "title": "{}",
}
"""Any other setting is given as it was typed."""
_FILES = ("cell_file", "log.path", "profile.path")


def named_by_differences(runs: Mapping[str, Run]) -> dict[str, Run]:
    """`runs` are by their folders. A run that is no job of a multirun keeps that name, which its user chose."""
    jobs = {folder: run.info().get("overrides", {}) for folder, run in runs.items() if _is_a_job(run)}
    keys = dict.fromkeys(key for overrides in jobs.values() for key in overrides)
    words: dict[str, list[str]] = {folder: [] for folder in runs}
    for key in keys:
        values = {folder: overrides.get(key) for folder, overrides in jobs.items()}
        if len(set(map(str, values.values()))) > 1:
            for folder, word in _words(key, values).items():
                words[folder].append(word)
    names = {folder: printable(", ".join(own)) or folder for folder, own in words.items()}
    uses = Counter(names.values())
    return {f"{name} ({folder})" if uses[name] > 1 else name: runs[folder] for folder, name in names.items()}


def _is_a_job(run: Run) -> bool:
    """The shards of a job are not marked as one, but their folder has the name of its overrides."""
    return "multirun" in run.info() or (run.info().get("shards", 1) > 1 and "=" in run.path.name)


def _words(key: str, values: Mapping[str, Json]) -> dict[str, str]:
    texts = {folder: _as_text(value) for folder, value in values.items() if value is not None}
    if key in _FILES:
        short = {folder: PureWindowsPath(path).name for folder, path in texts.items()}
        return short if len(set(short.values())) == len(set(texts.values())) else texts
    if key == "profile":
        return {folder: name.upper() if name in _ABBREVIATIONS else name for folder, name in texts.items()}
    return {
        folder: _PATTERNS[key].format(text) if key in _PATTERNS else f"{key}={text}" for folder, text in texts.items()
    }


def _as_text(value: Json) -> str:
    return f"{value:.12g}" if isinstance(value, float) else str(value)
