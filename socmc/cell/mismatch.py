"""Ways in which the estimators' model can differ in structure from the true cell."""

from dataclasses import dataclass, fields, replace

import numpy as np

from socmc.cell.curves import Ocv, OcvOverTemperature, Table, TableOcv, interpolate
from socmc.cell.file import as_cell
from socmc.cell.spec import Cell, RcPair, TauPair, pair_fields
from socmc.errors import check_count, check_flag, check_fraction


@dataclass(frozen=True)
class Mismatch:
    """How the estimators' model differs in structure from the true cell. The fields are the config keys under `model.`.

    With the defaults, the estimators' model has the same structure as the true cell.
    """

    cell: Cell | None = None
    """Another cell for the estimators to use as their model. Give the name of a built-in cell, or in Python also a
    `Cell` or the path of a `cell.yaml`. The other fields then simplify this cell. With None, the model is the study's
    own cell."""
    rc_pairs: int | None = None
    """The number of RC pairs that the estimators' model keeps, counted from the first. It can be 0. None keeps all
    pairs."""
    hysteresis: bool = True
    """Whether the estimators' model keeps the cell's hysteresis."""
    ocv_segments: int | None = None
    """Replace the OCV in the estimators' model by this many straight segments of equal width, from 1 to 200. None keeps
    the cell's own curve."""
    frozen_soc: float | None = None
    """Hold R and C in the estimators' model at their values for this SOC, which is a fraction from 0 to 1. They still
    depend on temperature. With None, they follow the SOC."""

    def __post_init__(self) -> None:
        if self.cell is not None:
            object.__setattr__(self, "cell", as_cell("model.cell", self.cell))

    def changes(self) -> dict[str, object]:
        """List the fields that differ from their defaults.

        Returns:
            The value of each such field, by its name.
        """
        given = {field.name: (getattr(self, field.name), field.default) for field in fields(self)}
        return {name: value for name, (value, default) in given.items() if value is not default}

    def unused_fields(self, true_cell: Cell) -> list[str]:
        """Find the fields that are set but do not change the model.

        Args:
            true_cell: The study's cell.

        Returns:
            The names of those fields.
        """
        model = self.apply(true_cell)
        without = {name: replace(self, **{name: getattr(Mismatch, name)}) for name in self.changes()}
        return [name for name, other in without.items() if other.apply(true_cell) == model]

    def apply(self, true_cell: Cell) -> Cell:
        """Make the cell that the estimators use as their model.

        Args:
            true_cell: The study's cell.

        Returns:
            The cell with all the changes made.
        """
        cell = self.cell or true_cell
        if self.rc_pairs is not None:
            count = check_count("model.rc_pairs", self.rc_pairs, at_least=0, at_most=len(cell.rc))
            cell = replace(cell, rc=cell.rc[:count])
        if not check_flag("model.hysteresis", self.hysteresis):
            cell = replace(cell, hysteresis=None)
        if self.ocv_segments is not None:
            segments = check_count("model.ocv_segments", self.ocv_segments, at_most=200)
            if isinstance(cell.ocv, OcvOverTemperature):
                curves = tuple(_broken_line(curve, segments) for curve in cell.ocv.curves)
                cell = replace(cell, ocv=replace(cell.ocv, curves=curves))
            else:
                cell = replace(cell, ocv=_broken_line(cell.ocv, segments))
        if self.frozen_soc is not None:
            soc = check_fraction("model.frozen_soc", self.frozen_soc)
            rc = tuple(_frozen_pair(pair, soc) for pair in cell.rc)
            cell = replace(cell, r0_ohm=_frozen(cell.r0_ohm, soc), rc=rc)
            if charge := cell.charge_resistance:
                charge = replace(charge, r0_scale=_frozen(charge.r0_scale, soc), rc_scale=_frozen(charge.rc_scale, soc))
                cell = replace(cell, charge_resistance=charge)
        return cell


def _broken_line(curve: Ocv, segments: int) -> TableOcv:
    knots = tuple(np.linspace(0, 1, segments + 1).tolist())
    return TableOcv(knots, tuple(curve(soc)[0] for soc in knots))


def _frozen_pair(pair: RcPair | TauPair, soc: float) -> RcPair | TauPair:
    frozen = {key: _frozen(parameter, soc) for key, parameter in pair_fields(pair).items()}
    return type(pair)(**frozen)


def _frozen(parameter: float | Table, soc: float) -> float | Table:
    """The parameter at this SOC. It still depends on temperature, if it did."""
    if not isinstance(parameter, Table):
        return parameter
    return replace(parameter, soc=(), values=tuple((interpolate(soc, parameter.soc, row),) for row in parameter.values))
