"""Reading and writing the YAML files that users keep: `cell.yaml` and `gains.yaml`."""

import re
import warnings
from collections.abc import Mapping
from pathlib import Path

import yaml

from socmc.array_types import Json
from socmc.errors import InputError, SocmcWarning, check_count
from socmc.support import yaml_limits
from socmc.support.text_files import decode_bytes, is_unicode, read_bytes


class _Loader(yaml.SafeLoader):
    """YAML 1.1 without its traps: 1e-3 is a number, 0100 is not octal, and a repeated key is an error."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> Json:
        seen = set()
        for key, _ in node.value:
            if str(key.value) in seen:
                raise yaml.MarkedYAMLError(problem=f"'{key.value}' is given twice", problem_mark=key.start_mark)
            seen.add(str(key.value))
        return super().construct_mapping(node, deep)

    def construct_number(self, node: yaml.ScalarNode) -> float | str:
        try:
            return float(node.value)
        except ValueError:
            return str(node.value)


_Loader.add_implicit_resolver("tag:yaml.org,2002:float", re.compile(r"[-+]?[\d.]+([eE][-+]?\d+)?$"), "-+.0123456789")
for _tag in ("int", "float"):
    _Loader.add_constructor(f"tag:yaml.org,2002:{_tag}", _Loader.construct_number)


class _Dumper(yaml.SafeDumper):
    """Quotes text that `_Loader` would take for a number."""

    yaml_implicit_resolvers = _Loader.yaml_implicit_resolvers


def read_yaml(path: str | Path) -> Json:
    """The file's contents, with every number as a float."""
    raw = read_bytes(path, yaml_limits.MOST_BYTES + 1)
    yaml_limits.check_size(path, len(raw))
    text = decode_bytes(raw, str(path))
    yaml_limits.check_extent(path, text)
    try:
        if not is_unicode(raw):
            _warn_of_code_page(text, path)
        return yaml.load(text, _Loader)
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise InputError(f"{path}{line}: not valid YAML: {error.problem}.") from None
    except (yaml.YAMLError, ValueError) as error:
        raise InputError(str(error) if isinstance(error, InputError) else f"{path}: not valid YAML: {error}") from None


def _warn_of_code_page(text: str, path: str | Path) -> None:
    """A file does not say which legacy code page it is in. That matters only outside its comments."""
    scalars = (token for token in yaml.scan(text, _Loader) if isinstance(token, yaml.ScalarToken))
    if guessed := next((token for token in scalars if not token.value.isascii()), None):
        warnings.warn(
            f"{path}, line {guessed.start_mark.line + 1}: the file is not UTF-8, so it was read in the Western code "
            f"page, cp1252, as '{guessed.value[:40]}'. Save it as UTF-8.",
            SocmcWarning,
            stacklevel=3,
        )


def to_yaml(document: Mapping[str, Json]) -> str:
    """Blocks in the given order, with each list of numbers on a line."""
    return yaml.dump(document, Dumper=_Dumper, sort_keys=False, default_flow_style=None, allow_unicode=True, width=116)


def check_version(document: Json, newest: int) -> None:
    if isinstance(document, Mapping):
        version = check_count("format_version", document.get("format_version", newest))
        if version > newest:
            raise InputError(f"format_version {version} is newer than this socmc reads; upgrade socmc.")
