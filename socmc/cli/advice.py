"""Hydra's errors, reworded as advice."""

import difflib
import re
from collections.abc import Iterator
from typing import Any

from hydra.errors import MissingConfigException, OverrideParseException

from socmc.errors import InputError, check_name
from socmc.estimators import ESTIMATORS
from socmc.scenarios.factors import FACTORS


def dotted_keys(node: Any, prefix: str = "") -> Iterator[str]:
    for key, value in node.items():
        yield f"{prefix}{key}"
        if isinstance(value, dict):
            yield from dotted_keys(value, f"{prefix}{key}.")


def advise(error: Exception, known_keys: list[str]) -> str:
    text = str(error).strip()
    if isinstance(error, MissingConfigException) and "/" in (error.missing_cfg_file or ""):
        if "submitit" in str(error.missing_cfg_file):
            return 'cluster: the launcher is not installed. Install it with pip install "socmc[cluster]".'
        group, _, name = str(error.missing_cfg_file).partition("/")
        generated = {"estimators": list(ESTIMATORS), "uncertainty": list(FACTORS)}
        try:
            check_name(group, name, error.options or generated.get(group, [name]))
        except InputError as reworded:
            return str(reworded)
    if isinstance(error, OverrideParseException):
        key, equals, value = error.override.partition("=")
        if not equals:
            return f"'{key}' is not a setting. Write key=value, with no spaces; --help lists the choices."
        return f"""{key}: cannot read '{value}'. Text with #, brackets or ° needs inner quotes: "{key}='{value}'"."""
    if found := re.match(r"Could not override '([^']+)'", text):
        return _unknown_key(found[1], known_keys)
    if found := re.match(r"Ambiguous value for argument '([^=]+)=(.*)'", text):
        return f"{found[1]}: '{found[2]}' has commas. For a list write [{found[2]}]; for several runs add --multirun."
    return "\n".join(text.splitlines()[:4])


def _unknown_key(key: str, known_keys: list[str]) -> str:
    if key == "experiment":
        return "experiment: write it with a plus, as +experiment=NAME."
    group, *rest = key.split(".")
    if group in ("estimators", "uncertainty") and rest and f"{group}.{rest[0]}" not in known_keys:
        return f"{key}: '{rest[0]}' is not selected; add it to {group}=[...]."
    nearest = difflib.get_close_matches(key, [known for known in known_keys if known != key], n=1)
    hint = f" Did you mean '{nearest[0]}'?" if nearest else ""
    return f"{key}: unknown key.{hint} Add --cfg job to list the keys."
