"""The equivalent circuit: its description, its equations and its file."""

from socmc.cell.curves import ArrheniusTable, OcvOverTemperature, PolynomialOcv, Table, TableOcv
from socmc.cell.file import builtin_cell, load_cell, save_cell
from socmc.cell.model import Model
from socmc.cell.pack import Pack
from socmc.cell.spec import Cell, ChargeResistance, Hysteresis, RcPair, TauPair
from socmc.cell.uncertainty import Coverage, CoveredRegion, LoadError, ModelError

__all__ = [
    "ArrheniusTable",
    "Cell",
    "ChargeResistance",
    "Coverage",
    "CoveredRegion",
    "Hysteresis",
    "LoadError",
    "Model",
    "ModelError",
    "OcvOverTemperature",
    "Pack",
    "PolynomialOcv",
    "RcPair",
    "Table",
    "TableOcv",
    "TauPair",
    "builtin_cell",
    "load_cell",
    "save_cell",
]
