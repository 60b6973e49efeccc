"""Tuning estimators' gains against a study's uncertainty."""

from socmc.tune.gains_file import with_gains
from socmc.tune.run import Tuned, tune_gains
from socmc.tune.settings import Tuning

__all__ = ["Tuned", "Tuning", "tune_gains", "with_gains"]
