"""The user's own config files: which keys they set, and whether Hydra took any notice of them."""

import re
import warnings
from collections.abc import Iterator
from importlib import resources
from pathlib import Path
from typing import NamedTuple

import yaml
from hydra.conf import HydraConf

from socmc.array_types import Json, JsonObject
from socmc.cli.config.build import Config
from socmc.cli.config.words import TEXT_KEYS
from socmc.errors import InputError, SocmcWarning
from socmc.support.caveat import no_effect, warn_not_as_asked
from socmc.support.text_files import decode

HEADER_ADVICE = "Make `# @package _global_` its very first line."
_GLOBAL = re.compile(r"\s*#\s*@package +_global_")


class GivenKeys(NamedTuple):
    """The dotted keys that the user set."""

    typed: list[str]
    written: list[str]
    """In their own experiment files."""
    chose_cell: bool = True
    """False if the cell is the default one only because nothing chose another."""
    chose_estimators: bool = True
    """The same for the list of estimators."""
    chose_factors: bool = True

    def __contains__(self, key: object) -> bool:
        return key in self.typed or key in self.written

    def under(self, group: str) -> list[str]:
        """This key, and those inside it."""
        return [key for key in dict.fromkeys([*self.typed, *self.written]) if f"{key}.".startswith(f"{group}.")]


def leaves(node: Json, prefix: str = "") -> Iterator[tuple[str, Json]]:
    for key, value in node.items():
        if isinstance(value, dict) and value:
            yield from leaves(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def _chooses(group: str, document: JsonObject) -> bool:
    entries = [entry for entry in document.get("defaults") or [] if isinstance(entry, dict)]
    return any(key.endswith(f"/{group}") for entry in entries for key in entry)


class OwnFiles:
    """`hydra_config` is Hydra's record of the job."""

    def __init__(self, hydra_config: HydraConf) -> None:
        self._shipped = Path(str(resources.files("socmc.conf")))
        self._folders = [Path(source.path) for source in hydra_config.runtime.config_sources if source.schema == "file"]
        self._main = any(s.provider == "main" and s.schema == "file" for s in hydra_config.runtime.config_sources)
        self._names = [str(hydra_config.job.config_name)]
        choices = {group.partition("@")[0]: option for group, option in hydra_config.runtime.choices.items() if option}
        self._names += [f"{group}/{option}" for group, option in choices.items() if not group.startswith("hydra/")]
        for word in hydra_config.overrides.task:  # Hydra does not record a choice that is a list.
            if listed := re.fullmatch(r"\+?(\w+)=\[([^{]*)\]", word):
                self._names += [f"{listed[1]}/{option.strip()}" for option in listed[2].split(",")]

    def _find(self, name: str, folders: list[Path]) -> Path | None:
        paths = (folder / f"{name.removesuffix('.yaml')}.yaml" for folder in folders)
        return next((path for path in paths if path.is_file()), None)

    def check_all_apply(self) -> None:
        self._check_none_is_hidden()
        if blank := [key for key, text in self._written().items() if key.startswith("require") and text == ""]:
            raise InputError(f"{blank[0]} is blank in the experiment, so nothing would be checked. Give a limit.")
        has_code = any(any(folder.glob("*.py")) for folder in self._folders)  # An estimator may come from there.
        if self._folders and not has_code and not any(self._find(name, self._folders) for name in self._names):
            message = "--config-dir has no effect: none of its files is chosen. Choose one, as with +experiment=NAME."
            warnings.warn(message, SocmcWarning, stacklevel=1)

    def _check_none_is_hidden(self) -> None:
        """Hydra looks among socmc's files first, so the user's file of the same name would be ignored."""
        for name in [] if self._main else self._names:
            own, shipped = self._find(name, self._folders), self._find(name, [self._shipped])
            if not own or not shipped or own.read_bytes() == shipped.read_bytes():
                continue
            if "/" in name:
                raise InputError(f"{own} is hidden by socmc's own {name}, and would be ignored. Rename it.")
            advice = "Move it to experiment/NAME.yaml there, and add +experiment=NAME"
            warn_not_as_asked(no_effect(str(own), f"socmc has its own {name}.yaml. {advice}")._replace(key=""))

    def text(self) -> str:
        """All the values that the experiments set."""
        return str(list(self._written().values()))

    def _documents(self, name: str, folders: list[Path]) -> Iterator[JsonObject]:
        """A file that sets top-level keys, after those that it includes. Every value is text, as it was written."""
        path = self._find(name, folders)
        text = decode(path) if path else ""
        document = yaml.load(text, yaml.BaseLoader) if _GLOBAL.match(text) else None
        if not isinstance(document, dict):
            return
        for included in document.get("defaults") or []:
            if isinstance(included, str) and (other := f"{Path(name).parent}/{included}") != name:
                yield from self._documents(included[1:] if included.startswith("/") else other, folders)
        yield document

    def _own_documents(self) -> list[JsonObject]:
        own = [name for name in self._names if not self._find(name, [self._shipped])]
        return [document for name in own for document in self._documents(name, self._folders)]

    def _written(self) -> JsonObject:
        return {key: text for each in self._own_documents() for key, text in leaves(each) if key != "defaults"}

    def given(self, typed: list[str]) -> GivenKeys:
        written = list(self._written()) + ["cell"] * any(_chooses("cell", each) for each in self._own_documents())
        documents = [each for name in self._names for each in self._documents(name, [self._shipped, *self._folders])]
        chose_cell = any(_chooses("cell", each) for each in documents)
        chose_cell |= any(key.split(".")[0] == "cell" for key in (*typed, *written))
        chose_estimators = self._main or "estimators" in typed or any(_chooses("estimators", d) for d in documents)
        chose_factors = self._main or "uncertainty" in typed or any(_chooses("uncertainty", d) for d in documents)
        return GivenKeys(typed, written, chose_cell, chose_estimators, chose_factors)

    def respell(self, config: Config, typed: list[str]) -> None:
        """Edit `config` in place: a name that YAML took for a number gets back the spelling that it has in the file."""
        for key, text in self._written().items():
            *groups, last = key.split(".")
            node = config.get(groups[0]) if groups else config
            is_plain = key in TEXT_KEYS and key not in typed and "$" not in str(text)
            if is_plain and isinstance(node, dict) and isinstance(node.get(last), int | float):
                node[last] = text
