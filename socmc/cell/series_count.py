"""How many cells in series a voltage curve stands for."""

from socmc.cell.curves import TableOcv

_TYPICAL_CELL_V = 3.8


def cells_in_series(curve: TableOcv) -> float:
    """Estimate the number of cells from the voltage. Tolerances in volts are multiplied by it, so it is at least 1."""
    return max(curve(0.5)[0] / _TYPICAL_CELL_V, 1.0)
