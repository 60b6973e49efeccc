"""Reading a circuit whose parameters are functions, as those of PyBaMM and thevenin are."""

from collections.abc import Callable, Mapping

import numpy as np

from socmc.errors import InputError
from socmc.other_tools.circuit import ValueGrid

_TEMPERATURES_C = np.arange(-20.0, 50.1, 1.0)
"""A function does not say over which range it holds. It is read over this one, as far as it stays positive."""

ParameterFunction = Callable[[np.ndarray, float], object]
"""It takes an array of SOCs, and one temperature in °C."""


def grid_of(name: str, function: ParameterFunction, temperatures_c: np.ndarray) -> ValueGrid:
    try:
        with np.errstate(all="ignore"):
            return ValueGrid.of(function, temperatures_c)
    except Exception as error:  # It is the user's function.
        raise InputError(f"{name} cannot be evaluated ({type(error).__name__}: {error}).") from None


def circuit_grids(functions: Mapping[str, ParameterFunction], temperature_c: float) -> dict[str, ValueGrid]:
    """Read every function, over the unbroken range around `temperature_c` in which none of them is negative."""
    degrees = np.union1d(_TEMPERATURES_C, [temperature_c])
    grids = {name: grid_of(name, function, degrees) for name, function in functions.items()}
    is_valid = np.all([(grid.values >= 0).all(axis=1) for grid in grids.values()], axis=0)
    stretch = np.cumsum(~is_valid)
    kept = (degrees == temperature_c) | (is_valid & (stretch == stretch[degrees == temperature_c]))
    return {name: ValueGrid(grid.values[kept], grid.soc, degrees[kept]) for name, grid in grids.items()}
