"""Refusing a YAML file that would take all the memory, before anything is built from it."""

from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

import yaml

from socmc.errors import InputError

MOST_BYTES = 20_000_000
"""A fitted cell has about 10 kB."""
MOST_LEVELS = 50
"""A real file has under ten. Python's own limit on recursion is met at a few hundred."""
MOST_VALUES = 1_000_000

_PARSERS = (getattr(yaml, "CSafeLoader", yaml.SafeLoader), yaml.SafeLoader)
"""The first is ten times as fast, but gives up on some files that the second takes."""


def check_size(path: str | Path, size: int) -> None:
    if size > MOST_BYTES:
        raise InputError(f"{path} has over {MOST_BYTES // 10**6} MB, which is the limit for a YAML file.")


def check_extent(path: str | Path, text: str, most_values: int = MOST_VALUES) -> None:
    """Count the values and the levels, with every alias written out. Other faults are left for the loader to name."""
    for parser in _PARSERS:
        with suppress(yaml.YAMLError):
            _count(path, yaml.parse(text, parser), most_values)
            return


def _count(path: str | Path, events: Iterable[yaml.Event], most_values: int) -> None:
    open_nodes: list[_Node] = []
    anchors: dict[str, _Node] = {}
    total = 0
    for event in events:
        where = f"{path}, line {event.start_mark.line + 1}" if event.start_mark else path
        if isinstance(event, yaml.CollectionEndEvent):
            node = open_nodes.pop()
            node.values = total - node.values_before
        elif isinstance(event, yaml.NodeEvent):
            node = _node_of(event, anchors, total)
            if node in open_nodes:
                raise InputError(f"{where}: the alias *{event.anchor} is inside its own anchor. Remove it.")
            total += node.values
        else:
            continue
        if isinstance(event, yaml.CollectionStartEvent):
            open_nodes.append(node)
        elif open_nodes:
            open_nodes[-1].levels = max(open_nodes[-1].levels, node.levels + 1)
        if len(open_nodes) + node.levels > MOST_LEVELS:
            raise InputError(f"{where}: lists and mappings are nested over {MOST_LEVELS} deep, which is the limit.")
        if total > most_values:
            limit = f"over {most_values:,} values with its aliases written out, which is the limit"
            raise InputError(f"{where}: the file has {limit}.")


class _Node:
    """A value of the file, with the number of values and of levels in it."""

    def __init__(self, values_before: int) -> None:
        self.values_before = values_before
        self.values = 1
        self.levels = 0


def _node_of(event: yaml.NodeEvent, anchors: dict[str, _Node], total: int) -> _Node:
    if isinstance(event, yaml.AliasEvent):
        return anchors.get(event.anchor or "") or _Node(total)
    node = _Node(total)
    if event.anchor:
        anchors[event.anchor] = node
    return node
