"""What a compiled program takes as arguments, so that another seed, band or gain needs no new compilation."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from socmc.array_types import Array, Scalar
from socmc.estimators.base import Estimator, named_gains, with_numbers
from socmc.metrics.totals import PassRule
from socmc.numerics.lanes import Leaf, leaves_like
from socmc.scenarios.factors import Draw
from socmc.scenarios.noise import Noise, pool_for
from socmc.scenarios.sampling import Sampling
from socmc.study.plan import Situation

_STARTS = ("initial_soc", "initial_guess")
"""The constants that cost nothing as arguments. With the temperature as one, tables would take more work."""


class Arguments(NamedTuple):
    """The numbers that all scenarios share."""

    pool: Array
    """The pool of noise. It is None if nothing is random in time."""
    seed: Scalar
    rule: PassRule
    starts: Array
    """In the order of `_STARTS`."""
    gains: Array
    """The gains of all the estimators, end to end."""
    fault_delay: Scalar
    """It is 0, or NaN for a fault that never comes."""

    def without_fault(self) -> "Arguments":
        return self._replace(fault_delay=self.fault_delay * np.nan)


def arguments_of(situation: Situation, estimators: Mapping[str, Estimator]) -> Arguments:
    sampling, precision = situation.sampling, situation.precision
    return Arguments(
        pool=pool_for(sampling.drawn, sampling.seed, precision),
        seed=np.uint32(sampling.seed),
        rule=PassRule(*(np.array(value, precision) for value in situation.scoring.rule)),
        starts=np.array([sampling.constants[name] for name in _STARTS], precision),
        gains=gain_numbers(estimators, precision),
        fault_delay=np.zeros((), precision),
    )


def gain_numbers(estimators: Mapping[str, Estimator], precision: str) -> np.ndarray:
    leaves = jax.tree.leaves(list(estimators.values()))
    return np.array([number for leaf in leaves for number in np.ravel(leaf)], precision)


def reading_gains(estimators: Mapping[str, Estimator], label: str, gains: jax.Array, drawn: Draw) -> Estimator:
    """The estimator with this label, with its gains read from `Arguments.gains` unless they are `drawn`.

    A gain of 0 stays a plain 0, which costs nothing.
    """
    labels = list(estimators)
    first = sum(len(named_gains(estimators[earlier])) for earlier in labels[: labels.index(label)])
    numbers = [
        drawn.get(f"{label}.{name}", gains[place] if value else value)
        for place, (name, value) in enumerate(named_gains(estimators[label]).items(), first)
    ]
    return with_numbers(estimators[label], numbers, jnp)


class BlockInputs(NamedTuple):
    """What the scenarios of one block start from. A scenario's index is `first + lane`, as `Noise` takes it."""

    arguments: Arguments
    drawn: Draw
    first: Array
    lane: Array

    @classmethod
    def leaves(cls, names: Sequence[str], arguments: Arguments, is_wide: bool) -> "BlockInputs":
        """The `Leaf` of each value, where these `names` are drawn.

        In a wide block every scenario has its own `first`, and else its own `lane`.
        """
        drawn = {name: Leaf((), arguments.starts.dtype, True) for name in names}
        first, lane = Leaf((), np.uint32, is_wide), Leaf((), np.uint32, not is_wide)
        return cls(leaves_like(arguments, varies=False), drawn, first, lane)

    def draw(self, sampling: Sampling) -> Draw:
        """The drawn factors, with the constants for those that are not drawn."""
        shared = {**dict(zip(_STARTS, self.arguments.starts)), "fault_delay": self.arguments.fault_delay}
        return sampling.with_constants({**shared, **self.drawn})

    def noise(self) -> Noise:
        return Noise(self.arguments.pool, self.arguments.seed, self.first, self.lane)
