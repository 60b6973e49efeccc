"""Reading and writing run.json."""

import json
from pathlib import Path

from socmc.array_types import JsonObject
from socmc.errors import InputError
from socmc.results.json_text import to_json
from socmc.support.atomic import replacing

FORMAT_VERSION = 1
"""The version of the format of a run's folder that this socmc writes. It also reads all earlier versions."""
MANIFEST = "run.json"
ELSEWHERE = "Give another folder with out=PATH."
MOST_MANIFEST_BYTES = 200_000_000
"""The largest real one, of a tuning on many logs with a cell of long tables, has a few megabytes."""


def read_manifest(folder: Path, shown: Path) -> JsonObject:
    """Messages call the folder `shown`."""
    path = folder / MANIFEST
    if not path.is_file():
        raise InputError(f"out: {shown} holds no run (no run.json). Give the folder of a run with out=PATH.")
    if path.stat().st_size > MOST_MANIFEST_BYTES:
        raise InputError(f"out: {shown / MANIFEST} has over {MOST_MANIFEST_BYTES // 10**6} MB. {ELSEWHERE}")
    try:
        info = json.loads(path.read_text(encoding="utf-8-sig"))
        is_newer = info["format_version"] > FORMAT_VERSION
    except (ValueError, KeyError, TypeError, RecursionError) as error:
        raise InputError(f"out: {shown / MANIFEST} is damaged or was not written by socmc. {ELSEWHERE}") from error
    if is_newer:
        raise InputError(
            f"out: {shown} has format version {info['format_version']}, and this socmc reads up to "
            f"{FORMAT_VERSION}. Upgrade socmc, or give another folder with out=PATH."
        )
    return info


def write_manifest(folder: Path, info: JsonObject) -> None:
    with replacing(folder / MANIFEST) as temporary:
        temporary.write_text(to_json(info) + "\n", encoding="utf-8")
