"""Checking a cell against measured logs: each estimator's real error, beside what simulation predicts of it."""

from socmc.validate.run import validate_cell
from socmc.validate.settings import Validation

__all__ = ["Validation", "validate_cell"]
