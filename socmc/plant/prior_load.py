"""The steady loads that a cell can carry. A start under any other load would be a state that no real cell is in."""

import jax
import jax.numpy as jnp
import numpy as np

from socmc.array_types import Columns, Scalar
from socmc.cell.model import Model
from socmc.cell.ranges import voltage_range
from socmc.cell.spec import Cell
from socmc.scenarios.deviation import true_deviation
from socmc.scenarios.factors import Draw
from socmc.scenarios.sampling import Draws
from socmc.scenarios.shapes import Shapes

_SHARES = np.linspace(0, 1, 21)
"""These shares of a load are tried."""
_ROWS = 256
"""So many scenarios are tried in a call, whatever their number, so that the function is compiled once."""
_LEAST_HOURS = 1 / 6
"""A load counts as steady after ten minutes. So the SOC must have had room to move for that long."""


class CarriedLoad:
    def __init__(self, cell: Cell, shapes: Shapes, constants: Draw) -> None:
        self._cell = cell
        self._shapes = shapes
        self._constants = constants
        self._of_rows = jax.jit(jax.vmap(self._of_one))

    def lowered(self, draws: Draws) -> Columns:
        """The draws, with each `prior_load` lowered until the cell's voltage stays within its range under it."""
        if "prior_load" not in draws:
            return dict(draws)
        names = [name for name in ("prior_load", "initial_soc", "temperature_c", "soh") if name in draws]
        loads = draws["prior_load"].copy()
        loaded = np.flatnonzero(loads)
        for first in range(0, len(loaded), _ROWS):
            rows = loaded[first : first + _ROWS]
            with jax.enable_x64(True):
                carried = self._of_rows({name: np.resize(draws[name][rows], _ROWS) for name in names})
            loads[rows] *= _SHARES[np.asarray(carried)[: len(rows)]]
        return {**draws, "prior_load": loads + 0.0}  # The sum makes -0.0 a plain 0.

    def _of_one(self, drawn: Draw) -> Scalar:
        """The index of the greatest share that the cell can carry."""
        draw = {**self._constants, **drawn}
        model = Model(self._cell, 1.0, draw["temperature_c"], true_deviation(draw, self._shapes, {}))
        soc, (least_v, most_v) = draw["initial_soc"], voltage_range(self._cell)

        def can_carry(c_rate: Scalar) -> Scalar:
            current_a = c_rate * self._cell.capacity_ah
            voltage_v = model.voltage(model.settled(soc, current_a), current_a, model.parameters(soc))
            earlier_soc = soc + c_rate * _LEAST_HOURS
            return jnp.where(
                c_rate > 0, (voltage_v >= least_v) & (earlier_soc <= 1), (voltage_v <= most_v) & (earlier_soc >= 0)
            )

        return jnp.cumprod(jax.vmap(can_carry)(draw["prior_load"] * _SHARES[1:])).sum()
