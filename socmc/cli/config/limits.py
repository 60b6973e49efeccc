"""The limits on a command and on its config files. Hydra has none, and would run out of memory or time."""

import math
import re
from collections.abc import Iterable
from itertools import accumulate
from pathlib import Path

from hydra.core.override_parser.types import ChoiceSweep, Override, RangeSweep

from socmc.array_types import Json, JsonObject
from socmc.errors import InputError
from socmc.support import yaml_limits
from socmc.support.text_files import decode_bytes, is_unicode, read_bytes

MOST_JOBS = 10_000
"""Hydra takes about an hour to compose so many, before it starts the first."""
MOST_CONFIG_VALUES = 100_000
"""Hydra takes about a minute to compose so many."""
MOST_INTERPOLATIONS = 10_000

_STEPS = dict.fromkeys("[{(", 1) | dict.fromkeys("]})", -1)
_REFERENCE = re.compile(r"\$\{\s*(?:oc\.select:\s*)?(\.*)([^${}:,\s]*)")


def check_nesting(key: str, text: str) -> None:
    if max(accumulate(_STEPS.get(character, 0) for character in text), default=0) > yaml_limits.MOST_LEVELS:
        raise InputError(f"{key[:60]}: brackets are nested over {yaml_limits.MOST_LEVELS} deep, which is the limit.")


def checked_config_text(path: Path) -> str:
    content = read_bytes(path, yaml_limits.MOST_BYTES + 1)
    yaml_limits.check_size(path, len(content))
    if not is_unicode(content):
        raise InputError(f"{path} is not UTF-8 text. Save it as UTF-8.")
    text = decode_bytes(content, str(path))
    yaml_limits.check_extent(path, text, MOST_CONFIG_VALUES)
    return text


def job_count(overrides: Iterable[Override]) -> int:
    """The number of jobs that these overrides make. Too many are refused."""
    counts = {override.key_or_group: _values(override) for override in overrides if override.is_sweep_override()}
    if math.prod(counts.values()) > MOST_JOBS:
        raise InputError(
            f"{', '.join(counts)}: these values make over {MOST_JOBS:,} jobs, which is the limit for a multirun. "
            "For more random cases, raise scenarios.n."
        )
    return math.prod(counts.values())


def _values(override: Override) -> int:
    sweep = override.value()
    if isinstance(sweep, ChoiceSweep):
        return len(sweep.list)
    if not isinstance(sweep, RangeSweep):
        return len(list(override.sweep_iterator())) if override.config_loader and override.is_choice_sweep() else 1
    is_too_long = not sweep.step or not ((sweep.stop or 0) - (sweep.start or 0)) / sweep.step <= MOST_JOBS
    return MOST_JOBS + 1 if is_too_long else len(list(sweep.range()))


def check_interpolations(config: JsonObject) -> None:
    """An interpolation is resolved anew wherever it is used. So a few that use each other can make billions."""
    counts: dict[tuple[str, ...], int] = {}

    def count(path: tuple[str, ...], node: Json, depth: int) -> int:
        if depth > 2 * yaml_limits.MOST_LEVELS:
            raise InputError(f"{'.'.join(path)}: too many interpolations refer to each other in a chain.")
        if path not in counts:
            counts[path] = 0  # OmegaConf itself refuses one that leads to itself.
            inner = [((*path, name), item) for name, item in _entries(node).items()]
            targets = list(_targets(config, path, node)) if isinstance(node, str) else []
            counts[path] = len(targets) + sum(count(*each, depth + 1) for each in (*inner, *targets))
        if counts[path] > MOST_INTERPOLATIONS:
            limit = f"over {MOST_INTERPOLATIONS:,} interpolations, which is the limit"
            raise InputError(f"{'.'.join(path) or 'The config'} takes {limit}.")
        return counts[path]

    count((), config, 0)


def _entries(node: Json) -> JsonObject:
    pairs = node.items() if isinstance(node, dict) else enumerate(node) if isinstance(node, list) else ()
    return {str(name): item for name, item in pairs if isinstance(item, dict | list | str)}


def _targets(config: JsonObject, path: tuple[str, ...], text: str) -> Iterable[tuple[tuple[str, ...], Json]]:
    if "${" in text:
        check_nesting(".".join(path), text)
    for dots, dotted in _REFERENCE.findall(text):
        target = (*(path[: -len(dots)] if dots else ()), *re.findall(r"[^.\[\]]+", dotted))
        node: Json = config if target else None
        for name in target:
            node = _entries(node).get(name)
        yield target, node
