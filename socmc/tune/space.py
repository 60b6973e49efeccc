"""An estimator's gains as free numbers, all 0 at the starting gains.

A gain is its start times exp(theta), so it keeps its sign. One that the estimator lists in `signed_gains` is its start
plus a scale times sinh(theta), so it can cross zero. Points that `design` refuses, or warns of, are outside the space.
"""

import warnings
from collections.abc import Sequence
from types import ModuleType

import jax
import jax.numpy as jnp
import numpy as np

from socmc.array_types import Array, Scalar
from socmc.cell.model import Model
from socmc.errors import InputError, SocmcWarning
from socmc.estimators.base import Estimator, named_gains, with_numbers

_REACH, _SIGNED_REACH = 14.0, 6.0
"""The largest theta: a gain can move by a factor of a million, and a signed one by 200 times its scale."""


def matches(label: str, name: str, pattern: str) -> bool:
    return any(f"{text}.".startswith(f"{pattern}.") for text in (name, f"{label}.{name}"))


class Space:
    def __init__(self, label: str, estimator: Estimator, model: Model, freeze: Sequence[str] = ()) -> None:
        gains, signed = named_gains(estimator), estimator.signed_gains(model)
        self.label = label
        self.start = estimator
        self.model = model
        self._values = np.array(list(gains.values()))
        self.names = [
            name
            for name, value in gains.items()
            if (value or name in signed) and not any(matches(label, name, pattern) for pattern in freeze)
        ]
        self._places = [list(gains).index(name) for name in self.names]
        self._scales = [signed.get(name) for name in self.names]
        self.reach = np.array([_REACH if scale is None else _SIGNED_REACH for scale in self._scales])

    def _numbers(self, theta: Array, xp: ModuleType) -> list[Scalar]:
        numbers = self._values.tolist()
        for j, (place, scale) in enumerate(zip(self._places, self._scales)):
            start = numbers[place]
            numbers[place] = start * xp.exp(theta[j]) if scale is None else start + scale * xp.sinh(theta[j])
        return numbers

    def traced(self, theta: jax.Array) -> Estimator:
        return with_numbers(self.start, self._numbers(theta, jnp), jnp)

    def estimator(self, theta: np.ndarray) -> Estimator:
        """The estimator at this point, with plain numbers as its gains."""
        return with_numbers(self.start, [float(number) for number in self._numbers(theta, np)], np)

    def allows(self, theta: np.ndarray) -> bool:
        """Whether the gains are valid, and an observer's loop stable."""
        with warnings.catch_warnings():
            warnings.simplefilter("error", SocmcWarning)
            try:
                self.estimator(theta).design(self.model)
            except (InputError, SocmcWarning):
                return False
        return True
