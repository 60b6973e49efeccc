"""A run's identity is all that decides its results. This module says whether two identities are of the same run."""

import hashlib
import json
from collections import Counter
from pathlib import PureWindowsPath

from socmc.array_types import Json, JsonObject
from socmc.results.json_text import brief, differences, to_json
from socmc.support.provenance import FileHashes

IDENTITY_VERSION = 2
"""The version of the form in which run.json states an identity. A run that names none has version 1.

Version 1 lacks the entry `code`. Its `files` lack the modules that a user's class imports, and some headers and
libraries.
"""


def identity_version(info: JsonObject) -> int:
    return info.get("identity_version", 1)


def differences_from(info: JsonObject, identity: JsonObject) -> list[str]:
    """A sentence for each key at which `identity` differs from that of the run whose run.json is `info`."""
    stored, asked = dict(info.get("identity", {})), json.loads(to_json(identity))
    stored["files"], asked["files"] = _unmatched(stored.get("files", {}), asked.get("files", {}))
    if identity_version(info) == 1:
        asked.pop("code", None)
        asked["files"] = {name: digest for name, digest in asked["files"].items() if name in stored["files"]}
    return [f"{key} is {brief(there)} there and {brief(here)} now" for key, there, here in differences(stored, asked)]


def unrecorded_files(info: JsonObject, identity: JsonObject) -> list[str]:
    """The files that decide the results, but of which the release that began this run stored no hash."""
    _, unknown = _unmatched(info.get("identity", {}).get("files", {}), identity.get("files", {}))
    return list(unknown)


def _unmatched(stored: FileHashes, asked: FileHashes) -> tuple[dict[str, str], dict[str, str]]:
    """The files of each side that the other side lacks, or has with other contents.

    A file that has only moved to another folder is the same file. So a project can be moved, or mounted elsewhere.
    """

    def not_in(files: FileHashes, others: FileHashes) -> dict[str, str]:
        moved = Counter((_base_name(name), digest) for name, digest in others.items() if name not in files)
        left = {}
        for name, digest in files.items():
            if name not in others and moved[_base_name(name), digest]:
                moved[_base_name(name), digest] -= 1
            elif others.get(name) != digest:
                left[name] = digest
        return left

    return not_in(stored, asked), not_in(asked, stored)


def _base_name(path: str) -> str:
    """Windows takes both kinds of slash, so this serves the paths of every system."""
    return PureWindowsPath(path).name


def run_id(identity: JsonObject) -> str:
    """A hash that is equal for identities of the same run. Each part of the results carries it."""
    plain = json.loads(to_json(identity))
    plain["files"] = sorted([_base_name(name), digest] for name, digest in plain.get("files", {}).items())
    return hashlib.sha256(json.dumps(_normalised(plain), sort_keys=True).encode()).hexdigest()


def _normalised(value: Json) -> Json:
    """1 is the same as 1.0, and a key that is null is the same as none."""
    if isinstance(value, dict):
        return {key: _normalised(item) for key, item in value.items() if item is not None}
    if isinstance(value, list):
        return list(map(_normalised, value))
    return float(value) if type(value) is int else value
