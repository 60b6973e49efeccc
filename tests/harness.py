"""Run a cell or an estimator on given arrays, without the engine."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np

from socmc.algebra import as_floats
from socmc.cell import ArrheniusTable, Cell, ChargeResistance, Hysteresis, Model, Table, TableOcv, TauPair
from socmc.estimators.base import Sample

RICH = Cell(
    2.0,
    TableOcv((0, 0.1, 0.3, 0.6, 0.8, 1), (3.1, 3.45, 3.62, 3.8, 3.98, 4.2)),
    ArrheniusTable(((0.08, 0.06), (0.04, 0.03)), (0.1, 0.9), (0, 25)),
    (TauPair(0.015, 12.0, exchange_a=3.0), TauPair(Table(((0.02, 0.01),), (0.2, 0.8)), 150.0, soc_per_v=1.5)),
    Hysteresis(Table(((0.03, 0.01, 0.015),), (0.1, 0.5, 0.9)), 0.003),
    charge_efficiency=0.99,
    r0_exchange_a=8.0,
    ocv_shift_v=Table(((-0.02, 0.01), (0.004, -0.002)), (0.1, 0.8), (0, 30)),
)
"""A cell with every optional term that acts on a charge as on a discharge."""
ONE_WAY = replace(
    RICH,
    charge_resistance=ChargeResistance(0.6, 0.9, Table(((1.1, 1.4),), (0.5, 1.0)), diffusion_scale=0.5),
    r0_at_surface=True,
    hysteresis_law="linear",
)
"""The same with the other terms too."""


def simulate(cell, current, dt_s, soc, temperature_c=25.0):
    """The true SOC and terminal voltage at each sample."""
    model = Model(cell, dt_s, temperature_c)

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

    inputs = as_floats((jnp.asarray(current), jnp.asarray(voltage)))
    if valid is not None:
        inputs += (jnp.asarray(valid),)
    return jax.lax.scan(step, as_floats(estimator.init(model, guess)), inputs)[1]
