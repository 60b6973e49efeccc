"""The page api.md: every public name, with its signature, its docstring and its arguments or fields."""

import inspect
from collections.abc import Callable, Iterator, Mapping
from types import ModuleType

from docs.tools.reference import markdown
from docs.tools.reference.docstrings import attribute_docstrings, constant_docstring, docstring_of
from docs.tools.reference.fields import Field, fields_of, has_fields
from docs.tools.reference.public_names import (
    described_arguments,
    full_names,
    public_classes,
    public_methods,
    public_modules,
)
from docs.tools.reference.signatures import signature_block
from socmc.estimators import ESTIMATORS

_INTRODUCTION = """
This page describes every public name of socmc. These names keep working from release to release, and anything else may
change. For a first example, read [the guide to using socmc from Python](../guides/python.md).
"""
_CONVENTIONS = """
SOC and its errors are fractions, and a discharge current is positive. An argument that follows `*` in a signature must
be given by its name. Bad input raises `socmc.InputError`.
"""


def page() -> str:
    return markdown.document(_blocks())


def _blocks() -> Iterator[str]:
    yield "# Python API"
    yield from map(markdown.paragraph, (_INTRODUCTION, _CONVENTIONS))
    rows = ((markdown.link(f"`{each.__name__}`", each.__name__), _summary(each)) for each in public_modules())
    yield markdown.table(("Module", "What it has"), rows)
    for module in public_modules():
        yield f"## {module.__name__}"
        yield markdown.paragraph(markdown.escaped(_summary(module)))
        for name in sorted(module.__all__, key=str.lower):
            yield from _name(module, name)


def _name(module: ModuleType, name: str) -> Iterator[str]:
    subject, heading = getattr(module, name), f"{module.__name__}.{name}"
    yield f"### {heading}"
    if not callable(subject):
        yield markdown.escaped(constant_docstring(module, name))
        is_table = isinstance(subject, Mapping)
        yield markdown.paragraph(f"Its keys are {markdown.code_list(subject)}." if is_table else f"It is {subject}.")
    elif (first := full_names()[subject]) != heading:
        yield f"This is the same as {markdown.link(f'`{first}`', first)}."
    elif inspect.isclass(subject):
        yield from _class(subject)
    else:
        yield from _function(name, subject)


def _class(cls: type) -> Iterator[str]:
    if has_fields(cls):
        yield signature_block(cls.__name__, cls)
        yield markdown.escaped(docstring_of(cls).text)
        yield markdown.table(("Field", "Meaning"), _field_rows(cls))
    else:
        yield from _function(cls.__name__, cls)
    yield markdown.table(("Attribute", "Meaning"), ((f"`{name}`", text) for name, text in _attributes(cls).items()))
    for name, method in public_methods(cls).items():
        yield f"#### {cls.__name__}.{name}"
        yield from _function(name, method)


def _field_rows(cls: type) -> Iterator[tuple[str, str]]:
    elsewhere: dict[type, list[str]] = {}
    for field in fields_of(cls).values():
        if (home := _class_that_describes(field)) is cls:
            yield f"`{field.name}`", field.text
        else:
            elsewhere.setdefault(home, []).append(field.name)
    for home, names in elsewhere.items():
        yield markdown.code_list(names), f"As in {markdown.link(f'`{home.__name__}`', full_names()[home])}."


def _class_that_describes(field: Field) -> type:
    """An inherited field is described once: under the class that declares it, or else under its best-known user."""

    def has_it(cls: type) -> bool:
        own = fields_of(cls).get(field.name) if cls in public_classes() and has_fields(cls) else None
        return own is not None and (own.owner, own.text) == (field.owner, field.text)

    return next(filter(has_it, (field.owner, *ESTIMATORS.values(), *public_classes())))


def _function(name: str, subject: Callable | property) -> Iterator[str]:
    docstring, arguments = docstring_of(subject), described_arguments(subject)
    if arguments or not inspect.isclass(subject):
        yield signature_block(name, subject)
    yield markdown.escaped(docstring.text)
    yield markdown.table(("Argument", "Meaning"), ((f"`{name}`", text) for name, text in arguments.items()))
    for title, text in docstring.sections.items():
        yield markdown.paragraph(f"**{title}:** {markdown.escaped(text)}")


def _summary(module: ModuleType) -> str:
    """The rest of a module's docstring is for those who work on socmc."""
    return docstring_of(module).text.partition("\n\n")[0]


def _attributes(cls: type) -> dict[str, str]:
    """Those that have a docstring and are not fields. Those of a public base class belong to that."""
    known = {name for base in cls.__mro__[1:] if base in public_classes() for name in attribute_docstrings(base)}
    known |= set(fields_of(cls) if has_fields(cls) else ())
    return {name: text for name, text in attribute_docstrings(cls).items() if name not in known and name[0] != "_"}
