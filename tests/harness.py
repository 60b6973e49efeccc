"""Run a cell or an estimator on given arrays, without the engine."""

import jax
import jax.numpy as jnp
import numpy as np

from socmc.cell import Model
from socmc.estimators.base import Sample, as_floats


def simulate(cell, current, dt_s, soc):
    """The true SOC and terminal voltage at each sample."""
    model = Model(cell, dt_s)

    def step(state, i):
        p = model.parameters(state[0][0])
        return model.advance(*state, i, p), (state[0][0], model.voltage(state[0], i, p))

    soc_true, voltage = jax.lax.scan(step, as_floats((model.at_rest(soc), 0.0)), as_floats(np.asarray(current)))[1]
    return np.asarray(soc_true), np.asarray(voltage)


def run(estimator, model, guess, current, voltage, valid=None):
    """A designed estimator's estimates, stacked over time."""

    def step(state, inputs):
        state, estimate = estimator.step(model, state, Sample(*inputs))
        return as_floats(state), estimate

    inputs = as_floats((np.asarray(current), np.asarray(voltage))) + (() if valid is None else (jnp.asarray(valid),))
    return jax.lax.scan(step, as_floats(estimator.init(model, guess)), inputs)[1]
