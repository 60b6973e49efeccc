"""A cell's model, run along a given SOC and a measured current without any correction."""

from typing import NamedTuple

import jax
import numpy as np

from socmc.algebra import as_floats
from socmc.array_types import Scalar, Vector
from socmc.cell.model import Model
from socmc.cell.spec import Cell

_LEAST_STEP_SHARE = 0.003
"""A step of the model's voltage stands clear of the noise if it is over this share of the voltage: 11 mV a cell."""
_FEWEST_STEPS = 5
"""One or two steps of voltage may be the edges of a gap, or a row out of step."""


class OpenLoop(NamedTuple):
    """Each array has a value for each step."""

    voltage_v: np.ndarray
    overpotential_v: np.ndarray
    """The OCV at the given SOC, less the voltage."""
    hysteresis_v: np.ndarray
    """The size that the hysteresis tends to."""
    ocv_v: np.ndarray
    drop_v: np.ndarray
    """The drop across the resistances alone."""
    surface_lag: np.ndarray
    """How far the SOC at which the OCV is read lies below the given SOC."""
    hysteresis_state_v: np.ndarray


def run_open_loop(
    cell: Cell, dt_s: float, soc: np.ndarray, current_a: np.ndarray, temperature_c: np.ndarray
) -> OpenLoop:
    def step(x: Vector, inputs: tuple[Scalar, Scalar, Scalar]) -> tuple[Vector, OpenLoop]:
        soc, current_a, temperature_c = inputs
        model = Model(cell, dt_s, temperature_c)
        x = (soc, *x[1:])
        p = model.parameters(soc)
        voltage_v, ocv_v = model.voltage(x, current_a, p), model.ocv(soc)[0]
        found = OpenLoop(
            voltage_v=voltage_v,
            overpotential_v=ocv_v - voltage_v,
            hysteresis_v=abs(model.hysteresis_limit(soc, 1.0, p)),
            ocv_v=ocv_v,
            drop_v=model.overpotential(x, current_a, p),
            surface_lag=soc - model.surface(x),
            hysteresis_state_v=model.states.hysteresis_of(x),
        )
        return as_floats((model.advance(x, 0.0, current_a, p)[0], found))

    start = as_floats(Model(cell, dt_s).at_rest(0.0))
    inputs = as_floats((soc, current_a, temperature_c))
    return jax.device_get(jax.jit(lambda inputs: jax.lax.scan(step, start, inputs)[1])(inputs))


def resistance_ratio(measured_v: np.ndarray, open_loop: OpenLoop) -> float:
    """The cell's steps of voltage over the model's. It is 1 if the load has none that stand clear of the noise."""
    measured_v, modelled_v = np.diff(measured_v), np.diff(open_loop.voltage_v)
    steps = np.isfinite(measured_v) & (abs(modelled_v) > _LEAST_STEP_SHARE * open_loop.voltage_v[1:])
    if steps.sum() < _FEWEST_STEPS:
        return 1.0
    return float(np.sum(measured_v[steps] * modelled_v[steps]) / np.sum(modelled_v[steps] ** 2))
