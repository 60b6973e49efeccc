"""The numbers of a study that its program takes as arguments, so that changing one needs no new compilation."""

from typing import Any, NamedTuple

import jax
import numpy as np

from socmc.engine.timeline import deadline_sample
from socmc.estimators.base import Estimator
from socmc.scenarios.factors import is_noise
from socmc.scenarios.noise import make_pool
from socmc.study import Study

STARTS = ("initial_soc", "initial_guess")
"""The constants that cost nothing as arguments. A constant temperature would turn tables into more work."""


class Numbers(NamedTuple):
    pool: Any
    """None if nothing is random in time."""
    seed: Any
    band: Any
    deadline: Any
    starts: Any
    """In the order of `STARTS`."""
    gains: Any
    """Of all the estimators, end to end."""


def numbers_of(study: Study) -> Numbers:
    gains = [number for leaf in jax.tree.leaves(list(study.designed.values())) for number in np.ravel(leaf)]
    floats = (study.band, deadline_sample(study), [study.constants[name] for name in STARTS], gains)
    pool = make_pool(study.seed).astype(study.precision) if any(map(is_noise, study.uncertainty)) else None
    return Numbers(pool, np.uint32(study.seed), *(np.array(value, study.precision) for value in floats))


def with_gains(study: Study, gains: jax.Array) -> dict[str, Estimator]:
    """The designed estimators, reading their gains from `Numbers.gains`. A gain of 0 stays free of cost."""
    used = 0

    def read(leaf: Any) -> Any:
        nonlocal used
        first, used = used, used + np.size(leaf)
        return leaf if np.ndim(leaf) == 0 and leaf == 0 else gains[first:used].reshape(np.shape(leaf))

    return {label: jax.tree.map(read, estimator) for label, estimator in study.designed.items()}
