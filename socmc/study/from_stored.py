"""Settings from their stored form: the inverse of stored_form.py."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from socmc import cell
from socmc.array_types import Json, JsonObject
from socmc.errors import InputError
from socmc.study.stored_form import FORMS, form_of

HasCell = TypeVar("HasCell", bound=Any)
"""A study, or another dataclass with the field `cell`."""
_WITHOUT_KIND: dict[str, Callable[..., object]] = {
    "rc": cell.RcPair,
    "hysteresis": cell.Hysteresis,
    "model_error": cell.ModelError,
    "load_error": cell.LoadError,
}
"""The fields of a `Cell` whose records are stored as the lists of their values."""


def from_stored(value: Json, classes: Mapping[str, type], key: str = "") -> Any:
    """`classes` has the user's own classes, by the dotted keys of their objects."""
    if isinstance(value, list):
        return tuple(from_stored(item, classes, f"{key}.{place}") for place, item in enumerate(value))
    if not isinstance(value, dict):
        return value
    entries = {name: from_stored(item, classes, f"{key}.{name}" if key else name) for name, item in value.items()}
    if not isinstance(value.get("kind"), str):
        return entries
    cls = classes.get(key) or _class_of(entries["kind"], key)
    del entries["kind"]
    attributes = form_of(cls).fields
    arguments = {attributes.get(name, name): item for name, item in entries.items()}
    if issubclass(cls, cell.Cell):
        arguments |= _records_of_a_cell(arguments)
    if dataclasses.is_dataclass(cls):
        derived = {field.name for field in dataclasses.fields(cls) if not field.init}
        arguments = {name: item for name, item in arguments.items() if name not in derived}
    try:
        return cls(**arguments)
    except TypeError as error:
        raise InputError(f"{key or 'the study'} is stored with settings that this socmc lacks ({error}).") from None


def study_settings(identity: JsonObject) -> JsonObject:
    """The stored form of a sweep's study. Its identity counts all scenarios, and the study those of one situation."""
    settings = {key: value for key, value in identity.items() if key not in ("files", "code")}
    situations = len((identity.get("profile") or {}).get("by_name", ())) or 1
    return settings | {"scenarios": identity["scenarios"]["n"] // situations}


def _class_of(kind: str, key: str) -> type:
    cls = next((cls for cls, its_form in FORMS.items() if its_form.kind == kind), None)
    if cls is None:
        raise InputError(f"{key} is a {kind}, which this socmc lacks, and the run does not say which module has it.")
    return cls


def _records_of_a_cell(arguments: Mapping[str, Any]) -> dict[str, object]:
    def record(name: str, values: object) -> object:
        return _WITHOUT_KIND[name](*values) if type(values) is tuple else values

    records = {name: record(name, arguments.get(name)) for name in _WITHOUT_KIND if name != "rc"}
    return records | {"rc": tuple(record("rc", pair) for pair in arguments.get("rc", ()))}


def with_stored_temperature(study: HasCell, info: JsonObject) -> HasCell:
    """A cell's `measured_at_c` decides only caveats. So run.json, which is `info`, has it outside the identity."""
    measured_at_c = info.get("study", {}).get("measured_at_c")
    if measured_at_c is None:
        return study
    return dataclasses.replace(study, cell=dataclasses.replace(study.cell, measured_at_c=measured_at_c))
