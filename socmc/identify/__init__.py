"""Fitting a cell to measured logs.

`run.fit_cell` goes through the subfolders. `inputs` reads and prepares the logs, with `ocv` to find the capacity and
the open-circuit voltage. `model` defines the circuit to fit, `fitting` fits it, and `results` turns the best fit into a
cell and tables. `datasheet` does all that for a table of the OCV and for discharge curves.
"""

from socmc.identify.run import Fit, fit_cell
from socmc.identify.settings import DischargeCurve, DynamicLog, Identification

__all__ = ["DischargeCurve", "DynamicLog", "Fit", "Identification", "fit_cell"]
