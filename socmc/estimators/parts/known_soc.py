"""Telling any estimator its SOC, as after a full charge, while it keeps all else that it has learnt."""

from dataclasses import replace

import jax
import jax.numpy as jnp
from jax.extend.core import Jaxpr, Var

from socmc.algebra import as_floats
from socmc.array_types import EstimatorState, Scalar
from socmc.cell.model import Model
from socmc.estimators.base import Estimator
from socmc.estimators.particle import Particle

_KNOWN_VARIANCE = 0.005**2
"""The particles start anew within this variance, since no two charges end alike."""


def with_known_soc(estimator: Estimator, model: Model, state: EstimatorState, soc: Scalar) -> EstimatorState:
    """Each part of the state that `init` makes from the guess is made anew from this SOC."""
    if isinstance(estimator, Particle):
        estimator = replace(estimator, p0=_KNOWN_VARIANCE)

    def first_state(guess: Scalar) -> EstimatorState:
        return as_floats(estimator.init(model, guess))

    soc = jnp.asarray(soc, float)
    is_from_guess = _depends_on_input(jax.make_jaxpr(first_state)(soc).jaxpr)
    kept, structure = jax.tree.flatten(state)
    parts = zip(is_from_guess, jax.tree.leaves(first_state(soc)), kept, strict=True)
    return jax.tree.unflatten(structure, [new if is_new else old for is_new, new, old in parts])


def _depends_on_input(jaxpr: Jaxpr) -> list[bool]:
    """For each output, whether it is computed from the input."""
    reached = set(jaxpr.invars)
    for equation in jaxpr.eqns:
        if any(isinstance(each, Var) and each in reached for each in equation.invars):
            reached.update(equation.outvars)
    return [isinstance(each, Var) and each in reached for each in jaxpr.outvars]
