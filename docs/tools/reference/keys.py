"""The page keys.md: every config key, under the heading of its group."""

from collections.abc import Callable, Iterable, Iterator, Mapping

from docs.tools.reference import config_keys, markdown
from docs.tools.reference.config_keys import Key
from docs.tools.reference.docstrings import docstring_of
from docs.tools.reference.fields import REQUIRED
from docs.tools.reference.key_introductions import INTRODUCTIONS, PAGE
from docs.tools.reference.markdown import paragraph
from socmc.analysis import GainAxis
from socmc.cli.config.build import METHODS
from socmc.identify import DischargeCurve, DynamicLog

_LONGEST_REPEATED = 120
_ENTRIES = {
    "identify": {"An entry of a list of logs": DynamicLog, "An entry of identify.curves": DischargeCurve},
    "gain_map": {"An entry of gain_map.axes": GainAxis},
}
"""For each group, the classes that the entries of its lists stand for, by their headings."""


def page() -> str:
    return markdown.document(_blocks())


def _blocks() -> Iterator[str]:
    groups = {
        "Top-level keys": _table(config_keys.top_level_keys()),
        "fault": _table(config_keys.fault_keys()),
        "cell": _table(config_keys.cell_keys(), has_defaults=False),
        "profile": "",
        "estimators": _table(config_keys.keys_of_any("estimators."), has_defaults=False),
        "uncertainty": _table(config_keys.keys_of_any("uncertainty."), has_defaults=False),
    }
    for group in config_keys.group_names():
        groups[group] = _table(config_keys.group_keys(group), has_defaults=group != "require")
    yield "# Config keys"
    yield from PAGE
    # A new group that has no introduction yet fails here.
    for group in sorted(groups, key=list(INTRODUCTIONS).index):
        yield from (f"## {group}", paragraph(INTRODUCTIONS[group]), groups[group])
        yield from _subsections(group)


def _subsections(group: str) -> Iterator[str]:
    if group == "profile":
        yield from _choices("profile", config_keys.LOADS, config_keys.load_keys)
    if group == "estimators":
        yield from _choices("method", METHODS, config_keys.estimator_keys)
    for heading, cls in _ENTRIES.get(group, {}).items():
        yield from (f"### {heading}", paragraph(INTRODUCTIONS[heading]))
        yield _table(config_keys.class_keys(cls, without=["source"]))


def _choices(word: str, classes: Mapping[str, type], keys_of: Callable[[str], Iterable[Key]]) -> Iterator[str]:
    """A section for each load or method. A long meaning that several of them share is given only under the first."""
    first_with: dict[str, str] = {}
    for name, cls in classes.items():
        keys = []
        for key in keys_of(name):
            first = first_with.setdefault(key.text, name)
            pointer = f"As in {markdown.link(f'`{first}`', f'{word}: {first}')}."
            keys.append(key if first == name or len(key.text) <= _LONGEST_REPEATED else key._replace(text=pointer))
        yield from (f"### {word}: {name}", _summary(cls), _table(keys) or "It has no keys of its own.")


def _summary(cls: type) -> str:
    return paragraph(markdown.escaped(docstring_of(cls).text.partition("\n\n")[0]))


def _table(keys: Iterable[Key], *, has_defaults: bool = True) -> str:
    rows = [(markdown.code_list(key.names.split()), _default(key.default), key.text) for key in keys]
    if has_defaults:
        return markdown.table(("Key", "Default", "Meaning"), rows)
    return markdown.table(("Key", "Meaning"), ((names, text) for names, _, text in rows))


def _default(value: object) -> str:
    return "required" if value is REQUIRED else f"`{_typed(value)}`"


def _typed(value: object) -> str:
    """As a user types it in a command."""
    if isinstance(value, Mapping):
        return "{" + ",".join(f"{key}:{_typed(each)}" for key, each in value.items()) + "}"
    if isinstance(value, list | tuple):
        return "[" + ",".join(map(_typed, value)) + "]"
    if isinstance(value, bool | None):
        return {True: "true", False: "false", None: "null"}[value]
    return f"{value:.6g}" if isinstance(value, float) else str(value) or "''"
