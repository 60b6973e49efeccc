"""The check that a cell's voltage tells its SOC under a steady charge."""

import jax
import numpy as np

from socmc.cell import Model


def charge_curves(cell, degrees, c_rates):
    """The settled voltage, with a row for each rate, from empty to full."""

    def voltage(c_rate, soc):
        model, current_a = Model(cell, 1.0, degrees), -c_rate * cell.capacity_ah
        return model.voltage(model.settled(soc, current_a), current_a, model.parameters(soc))

    return np.asarray(jax.vmap(jax.vmap(voltage, (None, 0)), (0, None))(np.array(c_rates), np.linspace(0, 1, 51)))


def assert_rises_while_charging(cell):
    for degrees in (-30.0, -10.0, 10.0, 25.0, 55.0):
        assert np.diff(charge_curves(cell, degrees, [0.05, 0.5, 1.0, 4.0])).min() > 0, f"at {degrees} °C"
