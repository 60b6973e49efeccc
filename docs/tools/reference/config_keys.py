"""The config keys, each with its default and its meaning."""

import re
from collections.abc import Collection, Iterator
from importlib import resources
from typing import NamedTuple

import yaml

from docs.tools.reference.config_comments import comments_by_key
from docs.tools.reference.fields import REQUIRED, Field, fields_of
from docs.tools.reference.markdown import code_list
from docs.tools.reference.other_keys import OTHER_KEYS
from socmc.cell import Cell
from socmc.cell import file as cell_file
from socmc.cli.config.build import METHODS
from socmc.cli.config.groups import SETTINGS
from socmc.cli.config.known import base_config
from socmc.profiles import PROFILES, Measured
from socmc.report import PaperStyle
from socmc.results.column_meanings import SUMMARY_PERCENTILES
from socmc.scenarios import Fault, Mismatch, faults
from socmc.study import Study
from socmc.validate import Validation

_CONF = resources.files("socmc.conf")
_CONFIG_TEXT = (_CONF / "config.yaml").read_text(encoding="utf-8")
_MEANINGS = OTHER_KEYS | comments_by_key(_CONFIG_TEXT)
_CLASSES = SETTINGS | {"validate": Validation, "report": PaperStyle, "model": Mismatch, "scenarios": Study}
"""The class whose fields describe the keys of each group."""
_SELECTED = {
    key: value
    for entry in yaml.safe_load(_CONFIG_TEXT)["defaults"]
    if isinstance(entry, dict)
    for key, value in entry.items()
}
"""The defaults of the keys that select files, such as `cell`."""
LOADS = PROFILES | {"log": Measured}


class Key(NamedTuple):
    names: str
    """One key, or several that have the same meaning, with spaces between them."""
    default: object
    text: str


def _key(name: str, default: object, field: Field | None = None) -> Key:
    """A comment in config.yaml comes before the field's docstring. Null in a config leaves the field's default."""
    if field and default is None and field.default is not REQUIRED:
        default = field.default
    return Key(name, default, _MEANINGS.get(name) or _in_yaml_words(field.text if field else ""))


def _in_yaml_words(text: str) -> str:
    text = re.sub(r"`None`|\bNone\b(?! of)", "`null`", text)
    return re.sub(r"`?\b(True|False)\b`?", lambda match: f"`{match[1].lower()}`", text)


def group_names() -> list[str]:
    return [key for key, node in base_config().items() if isinstance(node, dict) and key not in _SELECTED]


def top_level_keys() -> Iterator[Key]:
    """Those of a fault have their own section."""
    for name, default in base_config().items():
        if name not in (*group_names(), "fault", *faults.KEYS):
            yield _key(name, _SELECTED.get(name, default), fields_of(Study).get(name))


def fault_keys() -> Iterator[Key]:
    yield _key("fault", base_config()["fault"])
    yield from (_key(name, base_config()[name], fields_of(Fault)[field]) for name, field in faults.KEYS.items())


def group_keys(group: str) -> Iterator[Key]:
    fields = fields_of(_CLASSES[group]) if group in _CLASSES else {}
    percentiles = SUMMARY_PERCENTILES if group == "require" else {}
    for name, default in base_config()[group].items():
        if not any(name in names.split() for names in percentiles):
            yield _key(f"{group}.{name}", default, fields.get(name))
    for names, text in percentiles.items():
        yield Key(" ".join(f"{group}.{name}" for name in names.split()), None, f"An upper limit on t{text[1:]}")


def cell_keys() -> Iterator[Key]:
    for name in ("format_version", *cell_file.KEYS):
        yield _key(f"cell.{name}", None, fields_of(Cell).get(name))


def class_keys(cls: type, without: Collection[str] = ()) -> Iterator[Key]:
    """The keys of a mapping that stands for an instance of the class."""
    for field in fields_of(cls).values():
        if field.name not in without:
            yield Key(field.name, field.default, _in_yaml_words(field.text))


def load_keys(load: str) -> Iterator[Key]:
    """A load's file in conf/profile/ has the defaults of the command."""
    preset = yaml.safe_load((_CONF / "profile" / f"{load}.yaml").read_text(encoding="utf-8"))
    for key in class_keys(LOADS[load], without=["source"]):
        yield key._replace(default=preset.get(key.names, key.default))


def estimator_keys(method: str) -> Iterator[Key]:
    yield from class_keys(METHODS[method])
    if papers := METHODS[method].PAPERS:
        yield Key("paper", None, f"The letter of a paper whose printed settings are taken: {code_list(papers)}.")


def keys_of_any(prefix: str) -> Iterator[Key]:
    """The keys that each estimator or each factor has, whatever its name is."""
    for name, text in OTHER_KEYS.items():
        if name.startswith(prefix):
            yield Key(name, None, text)
