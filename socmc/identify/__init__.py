"""Fitting a cell to measured logs."""

from socmc.identify.run import Fit, fit_cell
from socmc.identify.settings import DynamicLog, Identification

__all__ = ["DynamicLog", "Fit", "Identification", "fit_cell"]
