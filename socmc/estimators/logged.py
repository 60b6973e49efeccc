"""The SOC that a BMS itself reported in a log, so that it can be scored beside the estimators."""

from typing import ClassVar, Self

from socmc.cell.model import Model
from socmc.errors import InputError
from socmc.estimators.base import gains, static
from socmc.estimators.coulomb import Coulomb


@gains
class Logged(Coulomb):
    """It is for a replay alone. The engine puts the logged SOC in the place of this estimator's own count.

    Errors that a study adds to the sensors, and faults, do not reach it.
    """

    _METHOD: ClassVar[str] = "logged"

    column: str | int | None = static(None)
    """The header of the SOC's column, or its position from 1. By default it is `log.soc_column`."""

    def design(self, model: Model) -> Self:
        if not isinstance(self.column, str | int | None) or isinstance(self.column, bool):
            raise InputError(f"column must be a header or a position from 1, not {self.column!r}.")
        return self
