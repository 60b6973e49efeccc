"""The SOC that a BMS itself reported in a log, so that it can be scored beside the estimators."""

from typing import ClassVar, Self

from socmc.cell.model import Model
from socmc.errors import InputError
from socmc.estimators.base import gains, static
from socmc.estimators.coulomb import Coulomb


@gains
class Logged(Coulomb):
    """The SOC that the BMS itself reported in a log. This is `method:logged`, and it works only in a replay.

    The reported SOC is scored beside the other estimators. Sensor errors and faults that a study adds do not change it.
    """

    _METHOD: ClassVar[str] = "logged"

    column: str | int | None = static(None)
    """The log's column with the reported SOC, as its header or its position from 1. None means `log.soc_column`."""

    def design(self, model: Model) -> Self:
        if not isinstance(self.column, str | int | None) or isinstance(self.column, bool):
            raise InputError(f"column must be a header or a position from 1, not {self.column!r}.")
        return self
