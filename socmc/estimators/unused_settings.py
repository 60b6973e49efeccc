"""Whether a setting of an estimator has no effect, as `poles` has none beside a given `gain`.

The estimator is designed with the setting and without it. If `init` and `step` then compute with the same values, the
setting is unused. A built-in estimator states those values in `effective_settings`. A user's class states nothing, so
it is traced once, to see which of its fields it reads.
"""

import dataclasses
import sys
import warnings
from collections.abc import Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp

from socmc.algebra import as_floats
from socmc.array_types import PyTree, Scalar
from socmc.cell.model import Model
from socmc.errors import InputError
from socmc.estimators.base import Estimator, Sample, gains
from socmc.estimators.designing import designed_unchecked, is_users
from socmc.estimators.parts.structure import wake_of


def is_unused(estimator: Estimator, name: str, model: Model, without: Estimator) -> bool:
    """Whether the estimator computes the same without its setting `name`.

    `without` is the estimator as it is built without that key. Neither has been designed. A setting that only repeats
    the value that it would have anyway does not count as unused.
    """
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # The study has already warned of its own design.
        designed = designed_unchecked(estimator, model)
        try:
            other = designed_unchecked(without, model)
        except InputError:  # The other settings need this one.
            return False
    if _comparable(getattr(designed, name)) == _comparable(getattr(other, name)):
        return False
    if not is_users(designed):
        return _comparable(designed.effective_settings(model)) == _comparable(other.effective_settings(model))
    reads = _attributes_read(designed, model)
    return _values_read(designed, model, reads) == _values_read(other, model, reads)


class _AttributesRead(NamedTuple):
    """The names of the attributes that `init`, `step` and `wake` read from an estimator of a user's class."""

    by_users_code: set[str]
    by_inherited_code: set[str]
    """What the methods of a built-in base class read. The rules of that class hold for these."""


def _attributes_read(designed: Estimator, model: Model) -> _AttributesRead:
    reads = _AttributesRead(set(), set())

    def record_read(self: Estimator, name: str) -> object:
        reader = sys._getframe(1).f_globals.get("__name__", "")
        names = reads.by_inherited_code if reader.startswith("socmc.estimators.") else reads.by_users_code
        names.add(name)
        return object.__getattribute__(self, name)

    # This makes a copy of the estimator, whose class differs only in that it records each read.
    recording_class: type[Estimator] = gains(type("Recording", (type(designed),), {}))
    recording = object.__new__(recording_class)
    vars(recording).update(vars(designed))
    recording_class.__getattribute__ = record_read  # type: ignore[method-assign, assignment]

    def first_step(guess: Scalar, sample: Sample) -> PyTree:
        state = as_floats(recording.init(model, guess))
        return recording.step(model, state, sample), wake_of(designed)(recording, model, state, jnp.ones(()))

    jax.eval_shape(first_step, 0.5, Sample(1.0, 3.7, True))
    return reads


def _values_read(designed: Estimator, model: Model, reads: _AttributesRead) -> object:
    attributes = vars(designed)  # These include any that `design` has set beside the fields.
    if "__dict__" in reads.by_users_code:
        return _comparable(attributes)
    effective = attributes | designed.effective_settings(model)
    users = {name: attributes.get(name) for name in reads.by_users_code}
    inherited = {name: effective.get(name) for name in reads.by_inherited_code}
    return _comparable((users, inherited))


def _comparable(value: object) -> object:
    """The value in a form that == can compare. Arrays and tuples become lists."""
    if dataclasses.is_dataclass(value):
        return type(value), [_comparable(getattr(value, field.name)) for field in dataclasses.fields(value)]
    if isinstance(value, Mapping):
        return {key: _comparable(item) for key, item in value.items()}
    if isinstance(value, tuple | list):
        return [_comparable(item) for item in value]
    return value.tolist() if hasattr(value, "tolist") else value
