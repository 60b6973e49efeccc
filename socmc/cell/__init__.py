"""The equivalent circuit: its description, its equations and its file."""

from socmc.cell.curves import OcvOverTemperature, PolynomialOcv, Table, TableOcv
from socmc.cell.file import builtin_cell, load_cell, save_cell
from socmc.cell.model import Model
from socmc.cell.spec import Cell, Hysteresis, ModelError, RcPair

__all__ = [
    "Cell",
    "Hysteresis",
    "Model",
    "ModelError",
    "OcvOverTemperature",
    "PolynomialOcv",
    "RcPair",
    "Table",
    "TableOcv",
    "builtin_cell",
    "load_cell",
    "save_cell",
]
