"""Hydra's errors, reworded as advice."""

import re
from collections.abc import Iterator
from pathlib import Path

from hydra.errors import MissingConfigException, OverrideParseException

from socmc.array_types import Json
from socmc.cli.config.known import nearest_key, of_other_load
from socmc.cli.config.own_files import HEADER_ADVICE
from socmc.cli.config.words import TEXT_KEYS
from socmc.errors import InputError, check_name
from socmc.estimators import ESTIMATORS
from socmc.scenarios.factors import FACTORS
from socmc.support.shell import setting, shell_word
from socmc.verdict.requirements import checked_limits

_FOR_A_FILE = {
    "cell": "cell_file={}",
    "profile": "profile=log log.path={} for a cycler's log, or profile=drive profile.path={} for speeds",
    "estimators": "gains_file={} for tuned gains",
}
_LIST_FOR_MAPPING = "Cannot merge DictConfig with ListConfig"
"""OmegaConf's words, whichever of the two was given for the other."""


def dotted_keys(node: Json, prefix: str = "") -> Iterator[str]:
    for key, value in node.items():
        yield f"{prefix}{key}"
        if isinstance(value, dict):
            yield from dotted_keys(value, f"{prefix}{key}.")


def advise(error: Exception, known_keys: list[str], words: list[str]) -> str:
    text = str(error).strip()
    if isinstance(error, MissingConfigException) and (advice := _missing_choice(error, words)):
        return advice
    if isinstance(error, OverrideParseException):
        key, equals, value = error.override.partition("=")
        if not equals:
            return f"'{key}' is not a setting. Write key=value, with no spaces; --help lists the choices."
        if value.startswith(("{", "[")):
            example = """"key=['cell (2).c']\""""
            return f"{key}: cannot read '{value}'. An entry with #, =, brackets or ° needs its own quotes: {example}."
        return f"""{key}: cannot read '{value}'. Text with #, brackets or ° needs inner quotes: "{key}='{value}'"."""
    if found := re.match(r"In '(experiment/[^']+)': Could not override '\w+@experiment", text):
        return f"{found[1]}.yaml lacks the header that applies it. {HEADER_ADVICE}"
    if found := re.match(r"Could not override '([^']+)'", text):
        return _unknown_key(_innermost_key(error, found[1]), known_keys)
    if found := re.match(r"Ambiguous value for argument '([^=]+)=(.*)'", text):
        as_list = shell_word(f"{found[1]}=[{found[2]}]")
        as_text = f"; for one text, {setting(found[1], found[2])}" if found[1] in TEXT_KEYS else ""
        advice = f"For a list write {as_list}{as_text}; for several runs add --multirun."
        return f"{found[1]}: '{found[2]}' has commas. {advice}"
    if found := re.match(rf"In '([^']+)': .*\n.*{_LIST_FOR_MAPPING}", text):
        return f"{found[1]}.yaml: estimators and factors are chosen under defaults, as `- override /estimators: [ekf]`."
    found = re.match(r"Error merging override \+*([^=]+)=([\[{].*)", text)
    if found and _LIST_FOR_MAPPING in str(error.__cause__):
        return _other_container(*found.groups())
    return "\n".join(text.splitlines()[:4]) or str(error.__context__)


def omitted_key(error: Exception) -> str | None:
    """The typed key that Hydra refused, if it is a setting of a selected estimator, which its file may have omitted."""
    found = re.match(r"Could not override '([^']+)'", str(error).strip())
    missing = str(getattr(error.__cause__, "full_key", ""))
    if not found or not missing.startswith("estimators.") or missing.count(".") < 2:
        return None
    return found[1]


def _innermost_key(error: Exception, typed: str) -> str:
    """Given `key={inner:1}`, Hydra blames `key` for an unknown `inner`."""
    missing = str(getattr(error.__cause__, "full_key", ""))
    return missing if missing.startswith(f"{typed}.") else typed


def _other_container(key: str, value: str) -> str:
    if value.startswith("{"):
        return f"{key} is a list. Put its one entry in brackets, as {shell_word(f'{key}=[{value}]')}."
    return f"{key} must be a group of keys, not a list. Set them as {key}.KEY=VALUE."


def _missing_choice(error: MissingConfigException, words: list[str]) -> str:
    missing = str(error.missing_cfg_file or "")
    if "submitit" in missing:
        return 'cluster: hydra-submitit-launcher is not installed. Add the extra, with pip install "socmc[cluster]".'
    for word in words:
        group, _, value = word.lstrip("+").partition("=")
        if (
            missing.endswith(value.lstrip("/"))
            and re.search(r"[/\\.]", value)
            and (advice := _for_a_file(group, value))
        ):
            return advice
    if "/" not in missing:
        return ""
    group, _, name = missing.partition("/")
    generated = {"estimators": list(ESTIMATORS), "uncertainty": list(FACTORS)}
    try:
        check_name(group, name, error.options or generated.get(group, [name]))
    except InputError as reworded:
        return str(reworded)
    return ""


def _for_a_file(group: str, path: str) -> str:
    if group in _FOR_A_FILE:
        advice = re.sub(r"([\w.]+)=\{\}", lambda found: setting(found[1], path), _FOR_A_FILE[group])
        return f"{group}= takes a built-in name. For a file, write {advice}."
    if group != "experiment":
        return ""
    file = Path(path)
    if file.parent.name == "experiment" and file.suffix == ".yaml":
        words = f"--config-dir {shell_word(str(file.parent.parent))} {setting('+experiment', file.stem)}"
        return f"experiment: give its folder and its name, as {words}."
    return (
        f"experiment: save it as conf/experiment/{file.stem}.yaml, and write --config-dir conf +experiment={file.stem}."
    )


def _unknown_key(key: str, known_keys: list[str]) -> str:
    if key == "experiment":
        return "experiment: write it with a plus, as +experiment=NAME."
    group, *rest = key.split(".")
    if group in ("estimators", "uncertainty") and rest and f"{group}.{rest[0]}" not in known_keys:
        if group == "estimators" and rest[0] not in ESTIMATORS:
            return f"{key}: '{rest[0]}' is not selected. To add an estimator under a new label, put + before the key."
        return f"{key}: '{rest[0]}' is not selected; add it to '{group}=[...]'."
    if group == "require" and rest:
        try:
            checked_limits({rest[0]: 0})
        except InputError as reworded:
            return str(reworded)
    return f"{key}: unknown key.{of_other_load(key) or nearest_key(key, known_keys)} Add --cfg job to list the keys."
