"""An estimator's gains as free numbers, all 0 at the starting gains.

A gain is its start times exp(theta), so it keeps its sign. One that the estimator lists in `signed_gains` is its start
plus a scale times sinh(theta), so it can cross zero. Points that `design` refuses or warns of are outside the space,
and so are unstable ones.
"""

import warnings
from collections.abc import Sequence
from functools import cached_property
from types import ModuleType

import jax
import jax.numpy as jnp
import numpy as np

from socmc.array_types import Array, Scalar
from socmc.cell.model import Model
from socmc.errors import InputError, SocmcWarning
from socmc.estimators.base import Estimator, gain_matches, named_gains, with_numbers
from socmc.estimators.design.stability import fastest_growth
from socmc.estimators.designing import designed_unchecked, is_users
from socmc.estimators.parts.observer import Observer

_REACH, _SIGNED_REACH = 14.0, 6.0
"""The largest theta: a gain can move by a factor of a million, and a signed one by 200 times its scale."""
_STRIDE = 0.7
"""Each try for a stable start moves theta this much further, which halves or doubles a gain."""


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
            if (value or name in signed) and not any(gain_matches(label, name, pattern) for pattern in freeze)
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
        """For the search: whether the gains are valid, and pass the quick check of stability.

        The gains that the search keeps must also pass `is_stable`.
        """
        designed = self._designed(theta)
        if designed is None:
            return False
        return not (self._search_checks_stability and _is_unstable(designed, self.model, quick=True))

    def is_stable(self, theta: np.ndarray) -> bool:
        """Whether the gains are valid, and pass the full check. An estimator that cannot be checked passes it."""
        designed = self._designed(theta)
        return designed is not None and not _is_unstable(designed, self.model, quick=False)

    def stable_start(self) -> np.ndarray:
        """Where a search should begin: at the starting gains or, if they are unstable, at stable ones near them.

        It lowers all the gains together, and moves each one alone, ever further. If that finds nothing, the result is
        the starting gains.
        """
        origin = np.zeros(len(self.names))
        if self.allows(origin):
            return origin
        for distance in np.arange(_STRIDE, _REACH, _STRIDE):
            alone = distance * np.eye(len(origin))
            for theta in np.clip([self._all_lowered(distance), *-alone, *alone], -self.reach, self.reach):
                if self.allows(theta) and self.is_stable(theta):
                    return theta
        return origin

    def _all_lowered(self, distance: float) -> np.ndarray:
        """The point at which every gain is its start times exp(-distance)."""
        changes = self._values[self._places] * np.expm1(-distance)
        pairs = zip(changes, self._scales)
        return np.array([-distance if scale is None else np.arcsinh(change / scale) for change, scale in pairs])

    def _designed(self, theta: np.ndarray) -> Estimator | None:
        """The designed estimator at this point, or None if `design` refuses the gains or warns of them."""
        with warnings.catch_warnings():
            warnings.simplefilter("error", SocmcWarning)
            try:
                return designed_unchecked(self.estimator(theta), self.model)
            except (InputError, SocmcWarning):
                return None

    @cached_property
    def _search_checks_stability(self) -> bool:
        """A built-in Kalman filter works out its own gain, so only the settings that are kept need the slow check.

        A step that cannot be differentiated is tried only once, because each try would trace it again.
        """
        if not (isinstance(self.start, Observer) or is_users(self.start)):
            return False
        return fastest_growth(self.start, self.model, quick=True) is not None


def _is_unstable(designed: Estimator, model: Model, *, quick: bool) -> bool:
    growth = fastest_growth(designed, model, quick=quick)
    return growth is not None and growth.is_unstable
