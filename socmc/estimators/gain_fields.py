"""Fields for the gains of the built-in estimators. Each carries the words and the unit that reports and exports show.

SOC counts as a fraction, and so has no unit.
"""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias

from socmc.array_types import Scalar
from socmc.cell.model import Model
from socmc.estimators.base import E, Estimator

GainVector: TypeAlias = Any
"""A gain with several entries. A user gives None, a list, or sometimes one number. `design` makes it a `Vector`."""

_LABEL = "label"
_ENTRY_LABELS = "entry_labels"


class GainLabel(NamedTuple):
    meaning: str
    unit: str


_NO_LABEL = GainLabel("", "")


def scalar_gain(meaning: str, unit: str = "", *, default: float | None = None, kw_only: bool = False) -> Scalar:
    """A field for a gain that is one number."""
    return dataclasses.field(default=default, kw_only=kw_only, metadata={_LABEL: GainLabel(meaning, unit)})


def vector_gain(labels: Callable[[E, Model], Sequence[GainLabel]], default: float | None = None) -> GainVector:
    """A field for a gain with several entries. `labels(estimator, model)` gives the label of each entry."""
    return dataclasses.field(default=default, metadata={_ENTRY_LABELS: labels})


def per_state_gain(meaning: str, *, soc_unit: str, voltage_unit: str) -> GainVector:
    """A field with an entry for each of the model's states. In `meaning`, {} stands for the state."""

    def labels(_: Estimator, model: Model) -> list[GainLabel]:
        units = (voltage_unit if is_voltage else soc_unit for is_voltage in model.states.is_voltage)
        return [GainLabel(meaning.format(state), unit) for state, unit in zip(model.states.descriptions, units)]

    return vector_gain(labels)


def per_pair_gain(meaning: str, unit: str, *, default: float) -> GainVector:
    """A field with an entry for each RC pair. In `meaning`, {} stands for the pair's voltage."""

    def labels(_: Estimator, model: Model) -> list[GainLabel]:
        return [GainLabel(meaning.format(state), unit) for state in model.states.rc_of(model.states.descriptions)]

    return vector_gain(labels, default)


def describe_gain(estimator: Estimator, model: Model, name: str) -> tuple[str, str]:
    """The meaning and the unit of a gain such as `r` or `q.0`. Both are empty for a gain that a user has declared."""
    field_name, _, index = name.partition(".")
    if not index.isdigit():
        return _metadata(type(estimator), field_name, _LABEL) or _NO_LABEL
    entry_labels = _metadata(type(estimator), field_name, _ENTRY_LABELS)
    labels = entry_labels(estimator, model) if entry_labels else []
    return labels[int(index)] if int(index) < len(labels) else _NO_LABEL


def _metadata(cls: type, field_name: str, key: str) -> Any:
    """The base classes are searched too, so a subclass that only changes a gain's default keeps its label."""
    for base in filter(dataclasses.is_dataclass, cls.__mro__):
        for field in dataclasses.fields(base):
            if field.name == field_name and key in field.metadata:
                return field.metadata[key]
    return None
