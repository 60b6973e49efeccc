"""Running the cell's equations over logs whose SOC is already known."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from socmc.array_types import Array, Scalar, Vector
from socmc.cell.model import Model, Parameters
from socmc.cell.spec import Cell
from socmc.identify.inputs.samples import FitSamples


class _SampleInputs(NamedTuple):
    time_s: Scalar
    soc: Scalar
    current_a: Scalar
    parameters: Parameters
    initial_hysteresis_v: Scalar


def states_over(model: Model, samples: FitSamples, p: Parameters, initial_hysteresis_v: Array) -> tuple[Array, ...]:
    """Return each component of the state at every sample. `p` has the parameters at every sample.

    The SOC is taken from the samples. At the start of each log, the RC pairs are relaxed.
    """

    def step(voltages: Vector, inputs: _SampleInputs) -> tuple[Vector, Vector]:
        initial = model.states.vector(hysteresis=inputs.initial_hysteresis_v)[1:]
        voltages = tuple(jnp.where(inputs.time_s == 0, start, v) for start, v in zip(initial, voltages))
        changes = model.change((inputs.soc, *voltages), inputs.current_a, inputs.parameters)[1:]
        return tuple(v + dv for v, dv in zip(voltages, changes)), voltages

    inputs = _SampleInputs(samples.time_s, samples.soc, samples.current_a, p, initial_hysteresis_v)
    inputs = jax.tree.map(lambda values: jnp.broadcast_to(values, samples.soc.shape), inputs)
    _, voltages = lax.scan(step, (jnp.zeros(()),) * (model.size - 1), inputs)
    return (samples.soc, *voltages)


def predict_voltage(cell: Cell, samples: FitSamples) -> np.ndarray:
    """Return a finished cell's voltage over the logs, each of which starts from rest. They must not be thinned."""
    dt_s = float(samples.held_s[0])

    def run(samples: FitSamples, temperature_c: jax.Array) -> jax.Array:
        model = Model(cell, dt_s, temperature_c)
        p = model.parameters(samples.soc)
        return model.voltage(states_over(model, samples, p, 0.0), samples.current_a, p)

    samples = samples._replace(soc=samples.soc - (1 - cell.charge_efficiency) * samples.charged)
    return np.asarray(jax.jit(run)(samples, samples.assumed_temperature_c))
