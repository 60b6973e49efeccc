"""The fields of a dataclass or a named tuple, each with its default and its description."""

import dataclasses
from functools import cache
from inspect import Parameter
from itertools import count, takewhile
from typing import NamedTuple

from docs.tools.reference.docstrings import attribute_docstrings
from socmc.cell import Cell, Hysteresis, Model, RcPair, TableOcv
from socmc.estimators import Estimator
from socmc.estimators.gain_fields import describe_gain

REQUIRED = Parameter.empty
_EXAMPLE = Model(Cell(2.0, TableOcv((0, 1), (3.0, 4.2)), 0.03, (RcPair(0.01, 1000),), Hysteresis(0.01, 0.001)), 1.0)
"""The entries of a gain depend on the model's states, so they are listed for this one."""


class Field(NamedTuple):
    name: str
    default: object
    text: str
    """It is empty if the field has no description."""
    owner: type
    """The class that first declared the field."""


def has_fields(cls: type) -> bool:
    return dataclasses.is_dataclass(cls) or hasattr(cls, "_fields")


@cache
def fields_of(cls: type) -> dict[str, Field]:
    """A field without a docstring has that of the nearest base class."""
    found = {}
    for name, default in _defaults(cls).items():
        docstring = next(filter(None, (attribute_docstrings(base).get(name) for base in cls.__mro__)), "")
        owner = next(base for base in reversed(cls.__mro__) if has_fields(base) and name in _defaults(base))
        found[name] = Field(name, default, " ".join(_with_gain_label(cls, name, docstring).split()), owner)
    return found


def _defaults(cls: type) -> dict[str, object]:
    if not dataclasses.is_dataclass(cls):
        return {name: cls._field_defaults.get(name, REQUIRED) for name in cls._fields}
    return {field.name: _default(field) for field in dataclasses.fields(cls) if field.init}


def _default(field: dataclasses.Field) -> object:
    if field.default_factory is not dataclasses.MISSING:
        return field.default_factory()
    return REQUIRED if field.default is dataclasses.MISSING else field.default


def _with_gain_label(cls: type, name: str, docstring: str) -> str:
    """Add the words and the units that the field of a gain was declared with."""
    if not issubclass(cls, Estimator) or REQUIRED in _defaults(cls).values():
        return docstring
    if whole := _label(cls, name):
        return f"{whole}. {docstring}"
    entries = takewhile(bool, (_label(cls, f"{name}.{index}") for index in count()))
    listed = " ".join(f"({number}) {entry}." for number, entry in enumerate(entries, 1))
    return f"{docstring} With one RC pair and hysteresis, the entries are: {listed}" if listed else docstring


def _label(cls: type, gain: str) -> str:
    meaning, unit = describe_gain(cls(), _EXAMPLE, gain)
    return f"{meaning}, in {unit}" if unit else meaning
